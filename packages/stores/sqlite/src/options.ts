import type { Numeric } from '../../../core/src/index.js';
import {
  DEFAULT_TABLE_PREFIX,
  integer,
  oneOf,
  optional,
  readOptions,
  readTablePrefix,
  section,
} from '../../../kit/src/internal.js';

/** The options of a repository on SQLite. */
export interface SqliteOptions {
  /** What the names of Event Forge's tables and indexes start with. Default `event_forge_`. */
  readonly tablePrefix?: string;
  /** What to do about the tables at boot. `run` (the default) creates missing ones. `verify` only checks them. */
  readonly migrations?: 'run' | 'verify';
  /** How long to wait for another transaction to end. A handler's in this process is always waited for. Default 10000. */
  readonly lockTimeoutMs?: Numeric;
}

const reader = section({
  tablePrefix: optional(readTablePrefix, DEFAULT_TABLE_PREFIX),
  migrations: optional(oneOf('run', 'verify'), 'run' as const),
  lockTimeoutMs: optional(integer(1, 3_600_000), 10_000),
});

export type SqliteSettings = ReturnType<typeof reader>;

export function readSqliteOptions(options: unknown): SqliteSettings {
  return readOptions(reader, options, 'repository options');
}
