import type { Database } from 'better-sqlite3';
import type { Logger } from '../../../core/src/index.js';
import {
  runDoctorChecks,
  schemaCheckResult,
  sharedBy,
  type CheckResult,
  type Finding,
} from '../../../kit/src/internal.js';
import type { SqliteSchema } from './schema.js';

/** The value of `pragma synchronous` from which on every commit is flushed to the disk. */
const FULL = 2;

const setting = (database: Database, name: string): string => String(database.pragma(name, { simple: true }));

function checkFile(database: Database): CheckResult {
  const version = String(database.prepare('select sqlite_version()').pluck().get());
  if (database.readonly) {
    return { level: 'fail', message: 'The database is open read-only.', fix: 'Leave out the readonly option.' };
  }
  if (!database.memory) return { level: 'ok', message: `SQLite ${version}, on ${database.name}.` };
  const message = 'The database is in memory, so its messages are lost when the process ends.';
  return { level: 'warn', message, fix: 'Outside tests, use a file.' };
}

function checkJournal(database: Database): CheckResult {
  const mode = setting(database, 'journal_mode');
  if (mode === 'wal' || database.memory) return { level: 'ok', message: `journal_mode is ${mode}.` };
  const fix = 'Run: pragma journal_mode = WAL';
  if (mode === 'off' || mode === 'memory') {
    return { level: 'fail', message: `journal_mode is ${mode}, so a crash can corrupt the database.`, fix };
  }
  const message = `journal_mode is ${mode}, so commits are slow, and reads wait for every open transaction.`;
  return { level: 'warn', message, fix };
}

function checkSynchronous(database: Database): CheckResult {
  if (database.memory) return { level: 'ok', message: 'There is no file to flush.' };
  if (Number(setting(database, 'synchronous')) >= FULL) {
    return { level: 'ok', message: 'This connection flushes every commit to the disk.' };
  }
  return {
    level: 'warn',
    message: 'synchronous is below FULL, so a power cut can undo commits whose messages were sent or acknowledged.',
    fix: 'On each connection, run: pragma synchronous = FULL',
  };
}

/** The app's settings are never changed, so this logs, once for each connection, those that can lose messages. */
export function warnOfDurability(database: Database, logger: Logger): void {
  sharedBy(database, 'sqlite-warned', () => {
    const journal = checkJournal(database);
    for (const { level, message, fix } of [
      ...(journal.level === 'fail' ? [journal] : []),
      checkSynchronous(database),
    ]) {
      if (level !== 'ok') logger.warn(`SQLite's ${message} ${fix ?? ''}`);
    }
  });
}

/** The checks of `event-forge doctor`. `use` runs a function on the database. */
export function diagnose(
  schema: SqliteSchema,
  use: <Result>(work: (database: Database) => Result) => Promise<Result>,
): Promise<Finding[]> {
  return runDoctorChecks({
    connect: () => use((database) => setting(database, 'schema_version')),
    disconnect: () => Promise.resolve(),
    unreachable: 'Check that the file is a SQLite database, and that this user may read and write it and its folder.',
    server: {
      connection: () => use(checkFile),
      journal: () => use(checkJournal),
      durability: () => use(checkSynchronous),
    },
    schema: {
      schema: () => {
        const { name, needed, command } = schema;
        return schemaCheckResult({ name, needed, command, read: () => use((database) => schema.read(database)) });
      },
    },
  });
}
