import type BetterSqlite3 from 'better-sqlite3';
import type { Database } from 'better-sqlite3';
import { fileOf } from './statement-guard.js';

const statementsOf = (database: Database): unknown => Object.getPrototypeOf(database.prepare('select 1'));

/**
 * Opens a read-only connection to the same file, which sees committed data while the app's has a transaction open.
 * Returns null if there can be none, as for a database that is in memory, encrypted or without a write-ahead log.
 */
export function openSecondConnection(database: Database): Database | null {
  const file = fileOf(database);
  const Connection = database.constructor as typeof BetterSqlite3;
  let second: Database | undefined;
  try {
    if (file === undefined || database.pragma('journal_mode', { simple: true }) !== 'wal') return null;
    // With `nativeBinding` there may be two copies of SQLite, and one would break the other's locks on the file.
    second = new Connection(':memory:');
    const isSameCopy = statementsOf(second) === statementsOf(database);
    second.close();
    if (!isSameCopy) return null;
    second = new Connection(file, { readonly: true, timeout: 0 });
    second.pragma('schema_version');
    return second;
  } catch {
    second?.close();
    return null;
  }
}
