import { randomUUID } from 'node:crypto';
import type { PgClient, PgMessage, PgResult } from './pg-shapes.js';

const FORGOTTEN = /^(DISCARD|DEALLOCATE) ALL$/;

/**
 * Keeps one statement prepared on the connections where that is safe. Behind a pooler the next transaction may run on a
 * backend that lacks it, and would fail. A pooler gives itself away by telling its clients a process id of its own.
 */
export class PreparedStatement {
  /** Null for a connection that does not lead straight to the server. */
  private readonly names = new WeakMap<PgClient, string | null>();

  /** `text` must be one to which a `returning` clause can be added. */
  constructor(readonly text: string) {}

  /** What to send on this connection. */
  on(client: PgClient): { readonly text: string; readonly name?: string } {
    const name = this.names.get(client);
    if (name === undefined) return { text: `${this.text} returning pg_backend_pid()::text` };
    return { text: this.text, name: name ?? undefined };
  }

  answered(client: PgClient, { rows }: PgResult): void {
    if (this.names.has(client)) return;
    if (rows[0]?.[0] !== String(client.processID)) {
      this.names.set(client, null);
      return;
    }
    // pg never prepares a name twice, so one that the server has dropped cannot be used again.
    const rename = (): unknown => this.names.set(client, `event_forge_${randomUUID()}`);
    rename();
    client.connection.on('commandComplete', ({ text = '' }: PgMessage) => {
      if (FORGOTTEN.test(text)) rename();
    });
  }
}
