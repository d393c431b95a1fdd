import { connect, type ChannelModel, type ConfirmChannel, type SocketOptions } from 'amqplib';
import { Link, withTimeout } from '../../../../kit/src/internal.js';
import type { ConnectionSettings } from './connection.options.js';
import { refusalCodeOf } from './refusal.js';

export const CLOSE_TIMEOUT_MS = 2000;
const MIN_FRAME_BYTES = 4096;
const BUFFERED_FRAMES = 256;
// A connection that the broker has blocked is kept for this many times `timeoutMs`. The broker does not read a blocked
// socket and would not see it close, so replacing it quickly would pile up connections there.
const BLOCKED_TIMEOUT_FACTOR = 6;

/** One connection to RabbitMQ, which is closed when its `Link` is lost. */
export class Connection {
  readonly link: Link;
  /** Set to the reason while the broker has blocked this connection, as it does during a memory or disk alarm. */
  blockedBy: string | undefined;
  frameBytes: number = MIN_FRAME_BYTES;
  /** The broker's major version, once connected. It is 0 if the broker does not report one. */
  majorVersion = 0;
  private blockedTimer: NodeJS.Timeout | undefined;
  // Aborting this destroys the socket. amqplib only half-closes it, so it would stay open if the broker never answered.
  private readonly socket = new AbortController();
  private readonly model: Promise<ChannelModel>;

  constructor(
    private readonly settings: ConnectionSettings,
    name: string,
  ) {
    this.link = new Link(`RabbitMQ at ${new URL(settings.url).host}`, settings.timeoutMs);
    this.link.onLoss(() => {
      clearTimeout(this.blockedTimer);
      this.socket.abort();
    });
    this.model = this.open(name);
    this.model.catch(this.lose);
  }

  async openChannel(): Promise<ConfirmChannel> {
    const model = await this.call(() => this.model);
    const channel = await this.call(() => model.createConfirmChannel({ highWaterMark: BUFFERED_FRAMES }));
    // A refusal already rejects the call that caused it. Without a listener, the event would be thrown as well.
    return channel.on('error', () => undefined);
  }

  /** Runs a request. If the broker refuses it, that error is passed on. Any other error ends the connection. */
  async call<Result>(request: () => Promise<Result>): Promise<Result> {
    try {
      if (this.link.failure) throw this.link.failure;
      return await request();
    } catch (error) {
      if (!this.link.failure && refusalCodeOf(error) !== undefined) throw error;
      throw this.lose(error);
    }
  }

  readonly lose = (why: unknown): Error => this.link.lose(why);

  /** Closes the connection with AMQP's handshake if the broker answers in time, and destroys the socket either way. */
  async close(): Promise<void> {
    const closing = this.call(async () => (await this.model).close()).catch(() => undefined);
    await withTimeout(Math.min(CLOSE_TIMEOUT_MS, this.settings.timeoutMs), closing, () => undefined);
    this.lose('the connection was closed.');
  }

  private async open(name: string): Promise<ChannelModel> {
    const options: SocketOptions & { signal: AbortSignal } = {
      ...this.settings.tls,
      noDelay: true,
      signal: this.socket.signal,
      clientProperties: { connection_name: `event-forge ${name}` },
    };
    const model = await connect(this.settings.url, options);
    this.frameBytes = (model.connection as { frameMax?: number }).frameMax ?? MIN_FRAME_BYTES;
    this.majorVersion = Number.parseInt(model.connection.serverProperties.version, 10) || 0;
    model.on('error', this.lose);
    model.on('close', (error) => this.lose(error ?? 'the connection was closed.'));
    model.on('blocked', (reason) => {
      this.setBlocked(`it has blocked publishers (${reason}).`);
    });
    model.on('unblocked', () => {
      this.setBlocked(undefined);
    });
    return model;
  }

  private setBlocked(why: string | undefined): void {
    this.blockedBy = why;
    clearTimeout(this.blockedTimer);
    if (why === undefined || this.link.failure) return;
    this.blockedTimer = setTimeout(this.lose, this.settings.timeoutMs * BLOCKED_TIMEOUT_FACTOR, why);
  }
}
