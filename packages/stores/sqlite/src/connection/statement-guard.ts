// better-sqlite3 has no hook that can refuse a statement, so this file wraps the five methods that run SQL. They are
// wrapped on their prototypes, which also covers the statements that an app prepared when it started.
import { realpathSync } from 'node:fs';
import type { Database, Statement } from 'better-sqlite3';
import { privateApiError, sharedBy } from '../../../../kit/src/internal.js';
import { withoutWaiting } from './statements.js';

/** A statement that is about to run. A script, which `exec` runs, never counts as only reading. */
export interface Call {
  /** What it was prepared from: a database, or a session's view of one. */
  readonly database: Database;
  readonly sql: string;
  readonly onlyReads: boolean;
}

/** Decides whether a statement runs, which it does by calling `proceed`. */
export type Guard = (call: Call, proceed: () => unknown) => unknown;

type Methods = Record<string, (this: unknown, ...args: unknown[]) => unknown>;

const STATEMENT_METHODS = ['run', 'get', 'all', 'iterate'] as const;
const GUARD = Symbol.for('event-forge.sqlite-guard');
type Guarded = Database & { [GUARD]?: Guard };

/** The connection that holds each file's lock for a handler or for `withTransaction`. */
export type LockedFiles = Map<string | undefined, Database>;

/** Identifies a database's file. It is undefined for a database in memory. */
export function fileOf(database: Database): string | undefined {
  return sharedBy(database, 'sqlite-file', () => {
    try {
      return database.memory ? undefined : realpathSync(database.name);
    } catch {
      return undefined;
    }
  });
}

function wrap(
  prototype: object,
  names: readonly string[],
  locked: LockedFiles,
  describe: (self: never, sql: unknown) => Call,
): void {
  sharedBy(prototype, 'sqlite-wrapped', () => {
    for (const name of names) {
      const original = (prototype as Methods)[name];
      if (!original) continue;
      (prototype as Methods)[name] = function (...args): unknown {
        const call = describe(this as never, args[0]);
        const guard = (call.database as Guarded)[GUARD];
        const proceed = (): unknown => original.apply(this, args);
        const run = guard ? (): unknown => guard(call, proceed) : proceed;
        // If another connection waited for the lock, it would block the event loop that the holder needs in order to end.
        return name !== 'iterate' && isLockedOut(call, locked) ? withoutWaiting(call.database, run) : run();
      };
    }
  });
}

function isLockedOut({ database, sql }: Call, locked: LockedFiles): boolean {
  if (locked.size === 0 || database.memory || sql.startsWith('PRAGMA busy_timeout')) return false;
  for (const holder of locked.values())
    if (holder === database || holder === Object.getPrototypeOf(database)) return false;
  if (!locked.has(fileOf(database))) return false;
  try {
    return Number(database.pragma('busy_timeout', { simple: true })) > 0;
  } catch {
    // The connection has an iterator open, so it can change no setting, and cannot write either.
    return false;
  }
}

/** Has `guard` see every statement of this database from now on, and tests that it does. */
export function installGuard(database: Guarded, guard: Guard): LockedFiles {
  const probe = database.prepare('select 1');
  const statements = Object.getPrototypeOf(probe) as object;
  const locked = sharedBy<LockedFiles>(statements, 'sqlite-locked-files', () => new Map());
  wrap(statements, STATEMENT_METHODS, locked, (statement: Statement) => ({
    database: statement.database,
    sql: statement.source,
    onlyReads: statement.reader && statement.readonly,
  }));
  wrap(database.constructor.prototype as object, ['exec'], locked, (self: Database, sql) => ({
    database: self,
    sql: String(sql),
    onlyReads: false,
  }));

  let seen = 0;
  Object.defineProperty(database, GUARD, { value: () => seen++, configurable: true });
  for (const name of STATEMENT_METHODS) probe[name]();
  database.exec('');
  Object.defineProperty(database, GUARD, { value: guard });
  if (seen > STATEMENT_METHODS.length) return locked;
  throw privateApiError('better-sqlite3', "other code's writes could fall into a handler's transaction");
}
