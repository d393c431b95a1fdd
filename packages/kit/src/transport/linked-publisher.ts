import {
  DestinationUnavailableError,
  type BatchResult,
  type ConnectContext,
  type Logger,
  type OutboxMessage,
  type PublishContext,
  type Publisher,
} from '../../../core/src/index.js';
import { defaultLogger } from '../../../core/src/internal.js';
import type { Link } from './link.js';

/** What a transport does on one connection. */
export interface PublishSession<Message = OutboxMessage> {
  readonly link: Link;
  /** Called once, before any `send`. A failure is an outage. */
  open(): Promise<unknown>;
  /** Resolves once the broker has acknowledged. It waits only through `link.call`. */
  send(message: Message, logger: Logger): Promise<unknown>;
}

/**
 * A publisher that sends a batch's messages side by side on one connection, which it opens when needed and replaces
 * when lost. A batch has one message of each key, so none is sent ahead of its predecessor's acknowledgement.
 */
export abstract class LinkedPublisher<Message = OutboxMessage> implements Pick<Publisher, 'connect' | 'close'> {
  // Private in the language's sense, so that printing a publisher does not print its password.
  readonly #createSession: () => PublishSession<Message>;
  #current: { readonly session: PublishSession<Message>; readonly opened: Promise<unknown> } | undefined;
  #logger: Logger = defaultLogger;
  #isClosed = false;

  /** @internal */
  protected constructor(createSession: () => PublishSession<Message>) {
    this.#createSession = createSession;
  }

  /** Optional: the first publish connects too. It also reopens a closed publisher. */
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

  /** Resolves to an outcome for each message, in order. */
  async publishBatch(messages: readonly Message[], context?: PublishContext): Promise<NonNullable<BatchResult>> {
    const signal = context?.signal;
    signal?.throwIfAborted();
    const { session, opened } = this.#session();
    // What is buffered for an attempt that was given up must not go out later.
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

  /** Drops the connection. Whatever is not acknowledged yet fails as an outage. */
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
    // An empty batch does not wait for it.
    opened.catch(() => undefined);
    return (this.#current = { session, opened });
  }
}
