import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type Sqlite from 'better-sqlite3';
import { ConfigurationError, StoreUnavailableError } from '../../../../core/src/index.js';
import { errorLine } from '../../../../core/src/internal.js';
import type { SqliteAdapter } from '../../../../stores/sqlite/src/internal.js';
import { loadDriver } from '../load-driver.js';
import type { Migrations, StoreConnection, StoreDriver } from './driver.js';

/** What follows `sqlite:` or `sqlite://` is a path, as it is written. A relative one starts at the working directory. */
function pathOf(url: string): string {
  const path = url.replace(/^sqlite:(\/\/)?/i, '');
  if (/^\/?(:memory:)?$/.test(path)) {
    throw new ConfigurationError(
      'The database URL names no file. Write sqlite:data/shop.db, or sqlite:/var/lib/shop.db for an absolute path. A ' +
        'database in memory cannot be reached from another process.',
    );
  }
  return resolve(path);
}

/** It never creates the file. After a typo in the path, a relay would run on an empty database, and look healthy. */
function openFile(Database: typeof Sqlite, path: string, migrations: Migrations): Sqlite.Database {
  if (!existsSync(path)) {
    throw new StoreUnavailableError(
      `There is no SQLite database at ${path}. Check the path. To start a new database, create an empty file there.`,
    );
  }
  let database: Sqlite.Database | undefined;
  try {
    database = new Database(path, { fileMustExist: true });
    database.pragma('synchronous = FULL');
    // The journal mode is saved in the file, so that of a database which is in use is left to the app.
    const isEmpty = database.pragma('page_count', { simple: true }) === 0;
    if (isEmpty && migrations === 'run') database.pragma('journal_mode = WAL');
    return database;
  } catch (cause) {
    database?.close();
    throw new StoreUnavailableError(`SQLite cannot open ${path}: ${errorLine(cause)}`, { cause });
  }
}

export const sqlite: StoreDriver = {
  name: 'SQLite',
  schemes: ['sqlite:'],
  namespace: 'tablePrefix',

  async connect(url, tablePrefix, migrations): Promise<StoreConnection> {
    const path = pathOf(url);
    const { default: Database } = await loadDriver('better-sqlite3', () => import('better-sqlite3'));
    const { betterSqlite3Adapter, readSqliteOptions, SqliteStore } =
      await import('../../../../stores/sqlite/src/internal.js');
    const options = readSqliteOptions({ tablePrefix, migrations });

    // The file is opened on first use, so that a config can be validated where the file does not exist.
    let opened: SqliteAdapter<Sqlite.Database> | undefined;
    const open = (): SqliteAdapter<Sqlite.Database> =>
      (opened ??= betterSqlite3Adapter(openFile(Database, path, migrations)));
    const adapter: SqliteAdapter<Sqlite.Database> = {
      scope: {},
      advice: 'what withTransaction() gives you',
      database: () => open().database(),
      hold: (session) => open().hold(session),
      ownerOf: (transaction) => open().ownerOf(transaction),
    };
    return {
      store: new SqliteStore(adapter, options),
      location: `SQLite at ${path} (table prefix ${options.tablePrefix})`,
      close: () => Promise.resolve(void opened?.database().close()),
    };
  },

  async migrationSql(tablePrefix): Promise<string> {
    const { readSqliteOptions, SqliteSchema } = await import('../../../../stores/sqlite/src/internal.js');
    const { statements } = new SqliteSchema(readSqliteOptions({ tablePrefix }).tablePrefix);
    return statements.map((statement) => `${statement};\n`).join('');
  },
};
