import { PermanentError } from '../../../../core/src/index.js';
import { addressOf, type Envelope } from './envelope.js';

export const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
export const PRECONDITION_FAILED = 406;

export function nackProblem(envelope: Envelope): string {
  return (
    `RabbitMQ nacked a message for ${addressOf(envelope)}: a queue bound to it is full, or its node is down. ` +
    'Messages for that routing key wait until the queue takes them.'
  );
}

/** The broker nacked a message: one of its queues did not take it. Any other queues have taken it. */
export class NackError extends Error {
  constructor(envelope: Envelope) {
    super(`RabbitMQ nacked the message for ${addressOf(envelope)}: a queue is full, or its node is down.`);
  }
}

/** The broker returned a message, because no queue is bound to its address. */
export class UnroutableError extends Error {
  constructor(envelope: Envelope) {
    // Only the publisher has the option. The consumer's copies of unreadable deliveries must reach their queue.
    const option =
      envelope.allowUnroutable === false
        ? " If its event type may have no subscriber, add that to the publisher's allowUnroutable."
        : '';
    super(
      `RabbitMQ returned the message for ${addressOf(envelope)}: no queue is bound to it. Bind one, or start its consumer.${option}`,
    );
  }
}

/** The broker closed the shared channel because of one of the messages in flight, without saying which. */
export class PipelineBrokenError extends Error {
  /** Whether the cause was a message's size. If so, no message within the size limit is to blame. */
  readonly isAboutSize: boolean;

  constructor(refusal: Error) {
    super(refusal.message);
    this.isAboutSize = sizeLimitOf(refusal) !== undefined;
  }
}

/**
 * The AMQP reply code, if the error is a refusal: the broker closed the channel, but the connection is still usable.
 */
export function refusalCodeOf(error: unknown): number | undefined {
  const { code, classId } = (error ?? {}) as { code?: unknown; classId?: unknown };
  return typeof code === 'number' && classId !== undefined ? code : undefined;
}

/** Whether the broker refused a request because the queue, although it exists, is not running. */
export function isQueueDown(error: unknown): boolean {
  const reasons = /is down or inaccessible|stopped by supervisor|has crashed|due to timeout/;
  return refusalCodeOf(error) === NOT_FOUND && reasons.test((error as Error).message);
}

/** The broker's `max_message_size`, if the refusal was about it. A client has no other way to learn it. */
function sizeLimitOf(refusal: Error): number | undefined {
  const limit = /PRECONDITION_FAILED - message size \d+ is larger than (?:configured )?max size (\d+)/.exec(
    refusal.message,
  )?.[1];
  return limit === undefined ? undefined : Number(limit);
}

/** Converts an error from sending into this message's failure. Only an oversized message fails permanently. */
export function failureOf(envelope: Envelope, cause: unknown): unknown {
  const code = refusalCodeOf(cause);
  if (code === undefined && !(cause instanceof PipelineBrokenError)) return cause;
  const refused = `RabbitMQ refused the message for ${addressOf(envelope)}`;
  const limit = sizeLimitOf(cause as Error) ?? Infinity;
  if (envelope.body.length > limit) {
    return new PermanentError(
      `${refused}: its ${envelope.body.length} bytes are more than the broker's max_message_size of ${limit}. ` +
        'Send a reference to the data, or raise that limit.',
    );
  }
  if (code === undefined) return cause;
  // These are not permanent, because they can be fixed on the broker while the message waits for its retry.
  if (code === NOT_FOUND) return new Error(`${refused}: the exchange does not exist. Declare it.`, { cause });
  return new Error(code === ACCESS_REFUSED ? `${refused}. Check the user's permissions.` : `${refused}.`, { cause });
}
