import type { Numeric } from '../../../core/src/index.js';
import { integer, oneOf, optional, readOptions, refuse, section, type Reader } from '../../../kit/src/internal.js';

export const DEFAULT_TABLE_PREFIX = 'event_forge_';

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

/**
 * The prefix is written into SQL unquoted. Capitals are refused, because table names are case-sensitive on some systems
 * and not on others.
 */
const readTablePrefix: Reader<string> = (value, path) =>
  typeof value === 'string' && /^[a-z][a-z0-9_]{0,31}$/.test(value)
    ? value
    : refuse(path, value, 'up to 32 lower-case letters, digits and _, starting with a letter');

const reader = section({
  tablePrefix: optional(readTablePrefix, DEFAULT_TABLE_PREFIX),
  migrations: optional(oneOf('run', 'verify'), 'run' as const),
  queryTimeoutMs: optional(integer(1, 3_600_000), 10_000),
});

export type MySqlSettings = ReturnType<typeof reader>;

export function readMySqlOptions(options: unknown): MySqlSettings {
  return readOptions(reader, options, 'repository options');
}
