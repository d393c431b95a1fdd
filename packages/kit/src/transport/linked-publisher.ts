import {
  DestinationUnavailableError,
  type BatchResult,
  type ConnectContext,
  type Logger,
  type OutboxMessage,
  type PublishContext,
  type Publisher,
} from '../../../core/src/index.js';
import { defaultLogger, signalPublish } from '../../../core/src/internal.js';
import type { Link } from './link.js';

/** The part of a `LinkedPublisher` that each transport provides: publishing on one connection. */
export interface PublishSession<Message = OutboxMessage> {
  readonly link: Link;
  /** Connects. It is called once, before any `send`. A failure counts as an outage. */
  open(): Promise<unknown>;
  /** Sends a message, and resolves once the broker has acknowledged it. Every wait must go through `link.call`. */
  send(message: Message, logger: Logger): Promise<unknown>;
}

/**
 * The base class of publishers that use one connection, which is opened when needed and replaced when lost. A batch's
 * messages are sent concurrently. That keeps key order, because a batch has at most one message of each key.
 */
export abstract class LinkedPublisher<Message = OutboxMessage> implements Pick<Publisher, 'connect' | 'close'> {
  // This uses `#`, not `private`, so that logging the object does not print a password or another secret.
  readonly #createSession: () => PublishSession<Message>;
  #current: { readonly session: PublishSession<Message>; readonly opened: Promise<unknown> } | undefined;
  #logger: Logger = defaultLogger;
  #isClosed = false;

  /** @internal */
  protected constructor(createSession: () => PublishSession<Message>) {
    this.#createSession = createSession;
  }

  /** Connects now, and reopens a publisher that was closed. Calling it is optional: the first publish also connects. */
  async connect(context?: ConnectContext): Promise<void> {
    this.#logger = context?.logger ?? this.#logger;
    this.#isClosed = false;
    await this.#session().opened;
  }

  /** Resolves once the broker has acknowledged the message. */
  async publish(message: Message, context?: PublishContext): Promise<void> {
    const [outcome] = await this.publishBatch([message], context);
    if (outcome?.status === 'rejected') throw outcome.reason;
  }

  /** Sends the messages, and resolves to an outcome for each, in the same order. */
  async publishBatch(messages: readonly Message[], context?: PublishContext): Promise<NonNullable<BatchResult>> {
    signalPublish();
    const signal = context?.signal;
    signal?.throwIfAborted();
    const { session, opened } = this.#session();
    // If the attempt is aborted, drop the connection, so that its buffered messages are not sent later.
    const giveUp = (): void => void session.link.lose('an attempt was given up, so its connection was dropped.');
    signal?.addEventListener('abort', giveUp);
    const outcomes = await Promise.allSettled(
      messages.map(async (message) => {
        try {
          await opened;
          await session.send(message, this.#logger);
        } catch (error) {
          throw signal?.aborted && error === session.link.failure ? signal.reason : error;
        }
      }),
    );
    signal?.removeEventListener('abort', giveUp);
    return outcomes;
  }

  /** Closes the connection. Messages that have not been acknowledged yet fail as an outage. */
  close(): Promise<void> {
    this.#isClosed = true;
    this.#current?.session.link.lose('the publisher is closed.');
    return Promise.resolve();
  }

  #session(): { readonly session: PublishSession<Message>; readonly opened: Promise<unknown> } {
    if (this.#isClosed) throw new DestinationUnavailableError('The publisher is closed. Call connect() to reopen it.');
    if (this.#current && !this.#current.session.link.failure) return this.#current;
    const session = this.#createSession();
    const opened = session.open().catch((error: unknown) => Promise.reject(session.link.lose(error)));
    // With an empty batch nothing awaits `opened`, so its rejection would be unhandled.
    opened.catch(() => undefined);
    return (this.#current = { session, opened });
  }
}
