import { Connection, type Argument } from './connection.js';
import type { ConnectionSettings } from './connection.options.js';

/** After these replies, a new connection may find a new primary or log in again. */
const NEEDS_RECONNECT = /^(?:READONLY|MASTERDOWN|NOAUTH)\b/;

/** Sends commands through a connection that it opens on demand, and replaces once it is lost. */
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
      // Not `connection.send`: a write that is refused for want of memory must not cut off the settles that free it.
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
