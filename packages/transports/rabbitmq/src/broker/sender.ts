import { DestinationUnavailableError } from '../../../../core/src/index.js';
import { withTimeout } from '../../../../kit/src/internal.js';
import { Connection } from './connection.js';
import type { ConnectionSettings } from './connection.options.js';
import type { Envelope } from './envelope.js';
import type { NackBackoff } from './nack-backoff.js';
import { PipelineBrokenError } from './refusal.js';
import { Session } from './session.js';

export type Outcome = { readonly status: 'fulfilled' } | { readonly status: 'rejected'; readonly reason: unknown };

/**
 * Sends messages and waits for their confirms, within `timeoutMs`. It opens a connection when it needs one, and
 * replaces one that is lost.
 */
export class Sender {
  private current: Session | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly settings: ConnectionSettings,
    private readonly name: string,
    private readonly ownExchange?: string,
    private readonly backoff?: NackBackoff,
  ) {}

  /** Connects now. It also reopens a sender that was closed. */
  async open(): Promise<void> {
    this.closing = undefined;
    await this.withTimeout(this.session().open());
  }

  /**
   * Sends the items, and resolves to an outcome for each, in order. If `signal` aborts or the time runs out, the items
   * that have no outcome yet fail with that reason.
   */
  async send<Item>(items: readonly Item[], encode: (item: Item) => Envelope, signal?: AbortSignal): Promise<Outcome[]> {
    const cancellation = new AbortController();
    const cancelled = new Promise((resolve) => {
      cancellation.signal.addEventListener('abort', resolve);
    });
    const onAbort = (): void => {
      cancellation.abort(signal?.reason);
    };
    if (signal?.aborted) onAbort();
    signal?.addEventListener('abort', onAbort);

    const outcomes: Outcome[] = [];
    const sending = items.map(async (item, index) => {
      try {
        const envelope = encode(item);
        const send = (): Promise<void> => this.sendOne(envelope, cancellation.signal);
        await (this.backoff ? this.backoff.send(envelope, send) : send());
        outcomes[index] = { status: 'fulfilled' };
      } catch (reason) {
        outcomes[index] = { status: 'rejected', reason };
      }
    });
    // The timeout keeps running after an abort, so a connection that does not answer is replaced even if callers always
    // abort first.
    const finished = this.withTimeout(Promise.all(sending)).catch((reason: unknown) => {
      cancellation.abort(reason);
    });
    await Promise.race([finished, cancelled]);
    signal?.removeEventListener('abort', onAbort);
    return items.map(
      (_, index) => outcomes[index] ?? { status: 'rejected', reason: cancellation.signal.reason as unknown },
    );
  }

  close(): Promise<void> {
    const session = this.current;
    this.current = undefined;
    return (this.closing ??= session?.connection.close() ?? Promise.resolve());
  }

  /**
   * Sends one message, and sends it again if some message broke the shared channel. The loop ends, because the message
   * at fault either fails at once (if it is too large) or is sent alone the next time.
   */
  private async sendOne(envelope: Envelope, signal: AbortSignal): Promise<void> {
    for (let alone = false; ;) {
      signal.throwIfAborted();
      try {
        await this.session().send(envelope, alone, signal);
        return;
      } catch (error) {
        if (!(error instanceof PipelineBrokenError)) throw error;
        alone ||= !error.isAboutSize;
      }
    }
  }

  private session(): Session {
    if (this.closing) throw this.closed();
    if (!this.current || this.current.connection.link.failure) {
      this.current = new Session(new Connection(this.settings, this.name), this.ownExchange);
    }
    const { blockedBy, link } = this.current.connection;
    if (blockedBy !== undefined) throw link.unavailable(blockedBy);
    return this.current;
  }

  private closed(): Error {
    return new DestinationUnavailableError(`The RabbitMQ ${this.name} is closed.`);
  }

  private withTimeout(work: Promise<unknown>): Promise<unknown> {
    return withTimeout(this.settings.timeoutMs, work, () => {
      const connection = this.current?.connection;
      const why = connection?.blockedBy ?? `it did not answer within ${this.settings.timeoutMs} ms.`;
      if (connection?.blockedBy === undefined) connection?.lose(why);
      throw connection?.link.unavailable(why) ?? this.closed();
    });
  }
}
