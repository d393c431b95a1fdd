import { randomUUID } from 'node:crypto';
import type { PgClient, PgMessage, PgResult } from './pg-shapes.js';

const DROPS_PREPARED_STATEMENTS = /^(DISCARD|DEALLOCATE) ALL$/;

/**
 * Keeps one statement prepared on the connections where that is safe. It is not safe behind a pooler such as PgBouncer,
 * where the next transaction may run on a backend that lacks the statement. A pooler is recognised by the process id
 * that it gives its clients, which differs from the backend's.
 */
export class PreparedStatement {
  /** The statement's name on each connection that has been checked. It is null for one that goes through a pooler. */
  private readonly names = new WeakMap<PgClient, string | null>();

  /** `text` must be one to which a `returning` clause can be added. */
  constructor(readonly text: string) {}

  isKnownTo(client: PgClient): boolean {
    return this.names.has(client);
  }

  /** Returns the text and name to send on this connection. The first use also asks for the backend's process id. */
  formFor(client: PgClient): { readonly text: string; readonly name?: string } {
    const name = this.names.get(client);
    if (name === undefined) return { text: `${this.text} returning pg_backend_pid()::text` };
    return { text: this.text, name: name ?? undefined };
  }

  /** Reads the result of the first use on a connection, to decide whether the statement is prepared there. */
  learnFrom(client: PgClient, { rows }: PgResult): void {
    if (this.names.has(client)) return;
    if (rows[0]?.[0] !== String(client.processID)) {
      this.names.set(client, null);
      return;
    }
    // pg never prepares a name twice, so the statement needs a new name whenever the server has dropped it.
    const rename = (): unknown => this.names.set(client, `event_forge_${randomUUID()}`);
    rename();
    client.connection.on('commandComplete', ({ text = '' }: PgMessage) => {
      if (DROPS_PREPARED_STATEMENTS.test(text)) rename();
    });
  }
}
