import { sharedBy, withTimeout } from '../../../core/src/internal.js';
import type { Argument } from './connection.js';
import type { RedisClient } from './target.js';

/** Sends commands through a client that the app has provided. It never configures or closes that client. */
export class BorrowedClient {
  readonly name = 'Redis';

  constructor(
    private readonly client: RedisClient,
    private readonly timeoutMs: number,
  ) {}

  /**
   * Waits until the client is ready before sending. Otherwise ioredis would put the command in its offline queue, and
   * could send it long after this call has timed out.
   */
  send(command: string, args: Argument[]): Promise<unknown> {
    const call = (): Promise<unknown> => this.client.callBuffer(command, args);
    if (this.client.status === 'ready') return this.withTimeout(call(), this.timeoutMs);
    const deadline = performance.now() + this.timeoutMs;
    // The stores on one client share the wait, because each wait adds listeners. Each has its own timeout.
    const wait = sharedBy<{ ready?: Promise<void> }>(this.client, 'redis-wait', () => ({}));
    wait.ready ??= this.untilReady().finally(() => (wait.ready = undefined));
    return this.withTimeout(wait.ready, this.timeoutMs).then(() =>
      this.withTimeout(call(), deadline - performance.now()),
    );
  }

  release(): void {
    // The app owns the client, so there is nothing to close.
  }

  private withTimeout<Result>(work: Promise<Result>, ms: number): Promise<Result> {
    return withTimeout(ms, work, () => {
      throw new Error(`it did not answer within ${this.timeoutMs} ms.`);
    });
  }

  private async untilReady(): Promise<void> {
    const { client } = this;
    if (client.status === 'end') throw new Error('its client has been closed, or has given up reconnecting.');
    const listeners = new Map<string, () => void>();
    const ready = new Promise<void>((resolve, reject) => {
      const fail = (): void => reject(new Error('its client cannot connect.'));
      listeners.set('ready', resolve).set('close', fail).set('end', fail);
      for (const [event, listener] of listeners) client.on(event, listener);
      if (client.status === 'wait') client.connect().catch(reject);
    });
    try {
      await ready;
    } finally {
      for (const [event, listener] of listeners) client.off(event, listener);
    }
  }
}
