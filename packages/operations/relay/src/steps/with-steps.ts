import {
  rawPayload,
  type BatchResult,
  type Consumer,
  type ConsumerContext,
  type InboxMessageInput,
  type OutboxMessage,
  type PublishContext,
  type Publisher,
} from '../../../../core/src/index.js';
import { attachStoredPayload, decodePayload, failuresIn } from '../../../../core/src/internal.js';
import type { Shape } from './steps.js';

function outgoing(message: OutboxMessage, shape: Shape): OutboxMessage | undefined {
  const result = shape(message);
  if (typeof result === 'string') return result === 'unchanged' ? message : undefined;
  const copy = { ...message, contentType: undefined, payload: decodePayload(result) };
  attachStoredPayload(copy, result);
  return copy;
}

/** A filtered message counts as delivered, and one that cannot be shaped becomes a dead letter. */
export function shapedPublisher(publisher: Publisher, shape: Shape): Publisher {
  async function publishBatch(messages: readonly OutboxMessage[], context: PublishContext): Promise<BatchResult> {
    const failures = new Map<number, unknown>();
    const stoppedKeys = new Map<string | null, unknown>();
    const sent: { readonly at: number; readonly message: OutboxMessage }[] = [];
    messages.forEach((given, at) => {
      try {
        // A batch may hold a run of one key, and nothing may pass the message that failed.
        if (stoppedKeys.has(given.key)) throw stoppedKeys.get(given.key);
        const message = outgoing(given, shape);
        if (message) sent.push({ at, message });
      } catch (error) {
        failures.set(at, error);
        if (given.key !== null) stoppedKeys.set(given.key, error);
      }
    });
    const batch = sent.map(({ message }) => message);
    const refusals =
      batch.length > 0 ? failuresIn(await publisher.publishBatch?.(batch, context), batch.length) : undefined;
    sent.forEach(({ at }, index) => refusals?.has(index) && failures.set(at, refusals.get(index)));
    return messages.map((_, at) =>
      failures.has(at) ? { status: 'rejected', reason: failures.get(at) } : { status: 'fulfilled' },
    );
  }

  return {
    publish(given, context): unknown {
      const message = outgoing(given, shape);
      return message && publisher.publish(message, context);
    },
    ...(publisher.publishBatch && { publishBatch, batch: publisher.batch }),
    connect: (context) => publisher.connect?.(context),
    close: () => publisher.close?.(),
  };
}

type Received = Awaited<ReturnType<ConsumerContext['receive']>>[number];

/** A filtered message is acknowledged and not stored, and one that cannot be shaped is set aside. */
export function shapedConsumer(consumer: Consumer, shape: Shape): Consumer {
  async function receive(inbox: ConsumerContext, messages: readonly InboxMessageInput[]): Promise<Received[]> {
    const kept: InboxMessageInput[] = [];
    const places = messages.map((message): Received | number => {
      try {
        const result = shape(message);
        if (result === 'filtered') return { duplicate: false };
        return kept.push(result === 'unchanged' ? message : { ...message, payload: rawPayload(result.body) }) - 1;
      } catch (error) {
        return { refused: error as Error };
      }
    });
    const results = await inbox.receive(kept);
    return places.flatMap((place) => (typeof place === 'number' ? (results[place] ?? []) : place));
  }

  return {
    start: (inbox) => consumer.start({ logger: inbox.logger, receive: (messages) => receive(inbox, messages) }),
    stop: () => consumer.stop(),
    isConnected: () => consumer.isConnected?.() ?? true,
  };
}
