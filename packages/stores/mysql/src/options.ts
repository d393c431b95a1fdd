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

/** The options of a repository on MySQL or MariaDB. */
export interface MySqlOptions {
  /** What the names of Event Forge's tables and procedures start with. Default `event_forge_`. */
  readonly tablePrefix?: string;
  /**
   * What to do about the schema at boot. `run` (the default) applies missing migrations. `verify` only checks that they
   * have been applied, and needs no DDL rights.
   */
  readonly migrations?: 'run' | 'verify';
  /** How long to wait for a connection, or for the answer to a claim, settle or renewal. Default 10000. */
  readonly queryTimeoutMs?: Numeric;
}

const reader = section({
  tablePrefix: optional(readTablePrefix, DEFAULT_TABLE_PREFIX),
  migrations: optional(oneOf('run', 'verify'), 'run' as const),
  queryTimeoutMs: optional(integer(1, 3_600_000), 10_000),
});

export type MySqlSettings = ReturnType<typeof reader>;

export function readMySqlOptions(options: unknown): MySqlSettings {
  return readOptions(reader, options, 'repository options');
}
