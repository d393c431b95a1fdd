import { Connection, type Argument } from './connection.js';
import type { ConnectionSettings } from './connection.options.js';

/** The error replies that a new connection may cure, by reaching a new primary or by logging in again. */
const NEEDS_RECONNECT = /^(?:READONLY|MASTERDOWN|NOAUTH)\b/;

/** Sends commands through a connection of its own, which it opens when needed and replaces when it is lost. */
export class OwnClient {
  readonly name: string;
  private current: { readonly connection: Connection; readonly opened: Promise<void> } | undefined;

  constructor(private readonly settings: ConnectionSettings) {
    this.name = `Redis at ${settings.url.url.host}`;
  }

  async send(command: string, args: Argument[]): Promise<unknown> {
    if (!this.current || this.current.connection.link.failure) {
      const connection = new Connection(this.settings);
      const opened = connection.open().catch((error: unknown) => Promise.reject(connection.link.lose(error)));
      this.current = { connection, opened };
    }
    const { connection, opened } = this.current;
    await opened;
    try {
      // This bypasses `connection.send`, which drops the connection when Redis is out of memory. A write that is
      // refused for that reason must not interrupt the settles that free memory.
      return await connection.link.call(() => connection.client.callBuffer(command, args));
    } catch (error) {
      if (error instanceof Error && NEEDS_RECONNECT.test(error.message)) connection.link.lose(error);
      throw connection.link.failure ?? error;
    }
  }

  release(): void {
    this.current?.connection.link.lose('it was closed.');
    this.current = undefined;
  }
}
