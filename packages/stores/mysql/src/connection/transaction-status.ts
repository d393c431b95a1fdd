import { sharedBy } from '../../../../kit/src/internal.js';
import { DEADLOCK, LEASE_LOST, SERVER_GONE } from './failures.js';
import type { MySqlConnection } from './mysql2-shapes.js';
import { readReply } from './reply.js';

/** `lost` is the end of the connection. */
export type Ending = 'commit' | 'rollback' | 'lost';

/** Errors that roll back the whole transaction under some settings: a lock wait, too many locks, a changed row. */
const MAY_ROLL_BACK: ReadonlySet<number> = new Set([1205, 1206, 1020]);
/** White space or a comment, such as tracers put before or after a statement. The server runs what follows a `!`. */
const GAP = String.raw`(?:\s|/\*(?!M?!)[^*]*\*+(?:[^*/][^*]*\*+)*/|(?:--(?=\s)|#)[^\n]*(?:\n|$))`;
/** These end a transaction even where the status cannot show it, because another begins at once. */
const COMMITS = new RegExp(
  String.raw`^${GAP}*(commit\b|start${GAP}+transaction\b|begin(${GAP}+work)?(${GAP}|;)*$)`,
  'i',
);
const ROLLS_BACK = new RegExp(String.raw`^${GAP}*rollback\b(?!(${GAP}+work)?${GAP}+to\b)`, 'i');

/**
 * Follows whether a connection is in a transaction, from the flag in each of the server's replies. It has to be
 * followed: a deadlock rolls a transaction back and DDL commits it, and later statements then commit one by one.
 */
export class TransactionStatus {
  open = false;
  /** Counts the errors that tell of a server that is going away, which user code may swallow or wrap. */
  outages = 0;
  lost = false;
  /** An error carries no flag, nor does a reply that came before we listened. */
  private known = false;
  private mayHaveRolledBack = false;
  private readonly listeners = new Set<(ending: Ending) => void>();

  private constructor(private readonly connection: MySqlConnection) {
    const handlePacket = connection.handlePacket.bind(connection);
    connection.handlePacket = (packet): void => {
      // A paused connection keeps its packets, and comes here with them again.
      if (packet && !connection._paused) this.read(readReply(packet, connection._command));
      handlePacket(packet);
    };
    const onLoss = (): void => {
      this.lost = true;
      this.end('lost');
    };
    // A pool listens only for a connection's first error, and one without a listener ends the process.
    connection.on('error', onLoss);
    connection.on('end', onLoss);
  }

  static of(connection: MySqlConnection): TransactionStatus {
    return sharedBy(connection, 'transaction-status', () => new TransactionStatus(connection));
  }

  /** Whether `open` is what a statement sent now would find. If not, any statement that succeeds makes it so. */
  get current(): boolean {
    return this.known && !this.connection._command;
  }

  get surelyOpen(): boolean {
    return this.known && this.open;
  }

  /** Tells of the transaction's end, before whoever ended it learns so. One listener is called once. */
  onEnd(listener: (ending: Ending) => void): void {
    this.listeners.add(listener);
  }

  private read(reply: ReturnType<typeof readReply>): void {
    if (!reply) return;
    this.known = 'inTransaction' in reply;
    if ('errno' in reply) {
      if (SERVER_GONE.has(reply.errno)) this.outages++;
      // The procedure that refuses a mark rolls back too.
      if (reply.errno === DEADLOCK || reply.sqlState === LEASE_LOST) this.end('rollback');
      this.mayHaveRolledBack ||= MAY_ROLL_BACK.has(reply.errno);
    } else if ('inTransaction' in reply) {
      const sql = this.connection._command?.sql ?? '';
      if (this.open && (ROLLS_BACK.test(sql) || COMMITS.test(sql))) this.end(COMMITS.test(sql) ? 'commit' : 'rollback');
      else if (this.open && !reply.inTransaction) this.end(this.mayHaveRolledBack ? 'rollback' : 'commit');
      this.open = reply.inTransaction;
      this.mayHaveRolledBack = false;
    }
  }

  private end(ending: Ending): void {
    this.open = false;
    const listeners = [...this.listeners];
    this.listeners.clear();
    for (const listener of listeners) listener(ending);
  }
}
