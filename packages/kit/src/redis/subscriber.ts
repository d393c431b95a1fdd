import { sharedBy } from '../../../core/src/internal.js';
import { BorrowedClient } from './borrowed-client.js';
import { Connection } from './connection.js';
import type { RedisClient, Target } from './target.js';

export interface SubscriberEvents {
  onMessage(message: string): void;
  onDisconnect(): void;
}

interface Member {
  readonly channel: string;
  readonly timeoutMs: number;
  readonly events: SubscriberEvents;
}

/**
 * A connection that only subscribes, and is never reopened. A subscribed connection can do nothing else, so the app's
 * client is duplicated and not used directly.
 */
class SubscriberConnection {
  ended = false;
  readonly members = new Set<Member>();
  readonly send: (command: 'subscribe' | 'unsubscribe', member: Member) => Promise<unknown>;
  private readonly disconnect: () => void;

  constructor(target: Target) {
    let client: RedisClient;
    if ('client' in target) {
      client = target.client.duplicate();
      this.send = (command, { channel, timeoutMs }): Promise<unknown> =>
        new BorrowedClient(client, timeoutMs).send(command, [channel]);
      this.disconnect = (): void => client.disconnect();
    } else {
      const connection = new Connection(target.settings);
      let opened: Promise<void> | undefined;
      client = connection.client;
      this.send = (command, { channel }): Promise<unknown> =>
        (opened ??= connection.open()).then(() => connection.send(command, [channel]));
      this.disconnect = (): void => void connection.link.lose('it was closed.');
    }
    client.on('message', (name, message) => {
      for (const { channel, events } of this.members) if (channel === String(name)) events.onMessage(String(message));
    });
    client.on('error', () => undefined);
    client.on('close', () => this.end());
  }

  /** Closes the connection, and tells the remaining members. */
  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.disconnect();
    for (const { events } of this.members) events.onDisconnect();
  }
}

/** A subscription to one channel, which lasts as long as its connection. Stores on one client share that connection. */
export class Subscriber {
  private readonly connection: SubscriberConnection;
  private readonly member: Member;

  constructor(target: Target, channel: string, events: SubscriberEvents) {
    const shared: { current?: SubscriberConnection } =
      'client' in target ? sharedBy(target.client, 'redis-subscriber', () => ({})) : {};
    if (!shared.current || shared.current.ended) shared.current = new SubscriberConnection(target);
    this.connection = shared.current;
    this.member = { channel, timeoutMs: target.timeoutMs, events };
    this.connection.members.add(this.member);
  }

  get ended(): boolean {
    return this.connection.ended || !this.connection.members.has(this.member);
  }

  /** Subscribes. Calling it again is harmless, and detects and ends a connection that has stopped answering. */
  async subscribe(): Promise<void> {
    try {
      await this.connection.send('subscribe', this.member);
    } catch (error) {
      // A refusal, such as that of an ACL, concerns only this channel.
      const isRefused = error instanceof Error && error.name === 'ReplyError';
      const wasMember = this.connection.members.delete(this.member);
      if ((wasMember && !isRefused) || this.connection.members.size === 0) this.connection.end();
      throw error;
    }
  }

  end(): void {
    const { connection, member } = this;
    if (!connection.members.delete(member) || connection.ended) return;
    if (connection.members.size === 0) connection.end();
    else if (![...connection.members].some(({ channel }) => channel === member.channel)) {
      connection.send('unsubscribe', member).catch(() => undefined);
    }
  }
}
