import { connect, type ChannelModel, type ConfirmChannel, type SocketOptions } from 'amqplib';
import { Link, within } from '../../../../kit/src/internal.js';
import type { ConnectionSettings } from './connection.options.js';
import { refusalCodeOf } from './refusal.js';

export const CLOSE_TIMEOUT_MS = 2000;
const MIN_FRAME_BYTES = 4096;
const BUFFERED_FRAMES = 256;
// The broker does not read a blocked socket, so it would not see it close: quick replacements would pile up there.
const BLOCKED_TIMEOUT_FACTOR = 6;

/** One connection to RabbitMQ, which ends with its link. */
export class Connection {
  readonly link: Link;
  /** Why the broker has stopped reading from it, while that lasts. */
  blockedBy: string | undefined;
  frameBytes: number = MIN_FRAME_BYTES;
  /** The broker's major version, once connected; 0 if it does not tell. */
  majorVersion = 0;
  private blockedTimer: NodeJS.Timeout | undefined;
  // amqplib only half-closes its socket, which a silent peer leaves open for good. Aborting destroys it.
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
    // A refusal also rejects the call that caused it. Without a listener it would be thrown as well.
    return channel.on('error', () => undefined);
  }

  /** Runs a request. It rejects with the broker's refusal, or else with the connection's failure. */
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

  /** Says goodbye if the broker answers in time, and leaves no handle either way. */
  async close(): Promise<void> {
    const closing = this.call(async () => (await this.model).close()).catch(() => undefined);
    await within(Math.min(CLOSE_TIMEOUT_MS, this.settings.timeoutMs), closing, () => undefined);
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
