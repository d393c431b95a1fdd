import type { Database } from 'better-sqlite3';
import { implementing, onWriteCall, readOptions } from '../../../kit/src/internal.js';
import type { SqliteAdapter } from './connection/adapter.js';
import { connectionOf, sessionOf, viewOf } from './connection/connection.js';
import type { SqliteOptions } from './options.js';
import { SqliteStore } from './sqlite-store.js';

const readDatabase = implementing<Database>(
  "a better-sqlite3 database, as in new SqliteOutboxRepository(new Database('app.db'))",
  'prepare',
  'pragma',
  'defaultSafeIntegers',
);

/** @internal */
export function betterSqlite3Adapter(given: Database): SqliteAdapter<Database> {
  const database = sessionOf(given)?.database ?? readOptions(readDatabase, given, "the repository's first argument");
  const connection = connectionOf(database);
  onWriteCall(database, () => connection.expectWrite());
  return {
    scope: database,
    advice:
      "what withTransaction() gives you, or the repository's database after BEGIN (db.transaction(fn) is synchronous, " +
      'so it commits before a message can be written: use withTransaction() instead)',
    database: () => database,
    hold: (session) => ({ transaction: viewOf(session) }),
    ownerOf: (transaction) => (transaction === database ? (connection.caller ?? 'app') : sessionOf(transaction)),
  };
}

/**
 * Stores an outbox in SQLite, on the app's own better-sqlite3 connection. Write messages inside the outbox's
 * `withTransaction`. Pass the repository to the module or to `OutboxService`, and do not call its methods yourself.
 *
 * @example new SqliteOutboxRepository(new Database('shop.db'))
 */
export class SqliteOutboxRepository extends SqliteStore<Database> {
  constructor(database: Database, options?: SqliteOptions) {
    super(betterSqlite3Adapter(database), options);
  }
}

/**
 * Stores an inbox in SQLite. Each handler is given the database, inside an open transaction. Pass the repository to the
 * module or to `InboxService`, and do not call its methods yourself.
 */
export class SqliteInboxRepository extends SqliteStore<Database> {
  constructor(database: Database, options?: SqliteOptions) {
    super(betterSqlite3Adapter(database), options);
  }
}
