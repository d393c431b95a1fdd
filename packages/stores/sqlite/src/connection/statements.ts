import type { Database, Statement } from 'better-sqlite3';
import { ConfigurationError, StoreUnavailableError } from '../../../../core/src/index.js';
import { isRecord, sharedBy, waitsFor } from '../../../../kit/src/internal.js';

/** Prepares a statement once for each connection. It returns plain numbers, whatever default the app has set. */
export function prepared(database: Database, sql: string): Statement {
  const cache = sharedBy(database, 'sqlite-statements', () => new Map<string, Statement>());
  let statement = cache.get(sql);
  if (!statement) cache.set(sql, (statement = database.prepare(sql).safeIntegers(false)));
  return statement;
}

export const codeOf = (error: unknown): string => (isRecord(error) && typeof error.code === 'string' ? error.code : '');

/** Whether waiting can help: another connection has a lock, or the app is in the middle of an `iterate()`. */
export function isBusy(error: unknown): boolean {
  const code = codeOf(error);
  if (code) return code.startsWith('SQLITE_BUSY') && code !== 'SQLITE_BUSY_SNAPSHOT';
  return isRecord(error) && error.message === 'This database connection is busy executing a query';
}

/** Runs `work` so that it fails at once if another connection has a lock. SQLite would wait, and block the event loop. */
export function withoutWaiting<Result>(database: Database, work: () => Result): Result {
  const timeout = Number(database.pragma('busy_timeout', { simple: true }));
  if (timeout === 0) return work();
  database.pragma('busy_timeout = 0');
  try {
    return work();
  } finally {
    database.pragma(`busy_timeout = ${timeout}`);
  }
}

/** Turns a fault of the file or the disk into an outage, which uses none of a message's attempts. */
export function translate(error: unknown): unknown {
  const code = codeOf(error);
  if (code.startsWith('SQLITE_READONLY')) {
    const message = 'The SQLite database is read-only. Open it without readonly, as a user who may write its folder.';
    return new ConfigurationError(message, { cause: error });
  }
  return /^SQLITE_(FULL|IOERR|CANTOPEN|NOMEM|PROTOCOL|CORRUPT|NOTADB)/.test(code) ? waits.unavailable(error) : error;
}

export const waits = waitsFor('SQLite', translate);

export function requireOpen(database: Database): void {
  if (!database.open) throw new StoreUnavailableError('The SQLite database is closed. Close it after the boxes.');
}
