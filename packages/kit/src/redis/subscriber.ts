import { BorrowedClient } from './borrowed-client.js';
import { Connection } from './connection.js';
import type { RedisClient, Target } from './target.js';

export interface SubscriberEvents {
  onMessage(message: string): void;
  onDisconnect(): void;
}

/**
 * A connection that subscribes to one channel, and is never reopened. A subscribed connection can do nothing else, so
 * the app's client is duplicated and not used directly.
 */
export class Subscriber {
  ended = false;
  /** Subscribes. Calling it again is harmless, and detects a connection that has stopped answering. */
  readonly subscribe: () => Promise<unknown>;
  private readonly disconnect: () => void;

  constructor(target: Target, channel: string, events: SubscriberEvents) {
    let client: RedisClient;
    if ('client' in target) {
      client = target.client.duplicate();
      const sender = new BorrowedClient(client, target.timeoutMs);
      this.subscribe = (): Promise<unknown> => sender.send('subscribe', [channel]);
      this.disconnect = (): void => client.disconnect();
    } else {
      const connection = new Connection(target.settings);
      let opened: Promise<void> | undefined;
      client = connection.client;
      this.subscribe = (): Promise<unknown> =>
        (opened ??= connection.open()).then(() => connection.send('subscribe', [channel]));
      this.disconnect = (): void => void connection.link.lose('it was closed.');
    }
    client.on('message', (_, message) => events.onMessage(String(message)));
    client.on('error', () => undefined);
    client.on('close', () => {
      if (this.ended) return;
      this.end();
      events.onDisconnect();
    });
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.disconnect();
  }
}
