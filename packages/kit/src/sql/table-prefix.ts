import { refuse, type Reader } from '../../../core/src/internal.js';

export const DEFAULT_TABLE_PREFIX = 'event_forge_';

/**
 * The prefix is written into SQL unquoted. Capitals are refused, because table names are case-sensitive on some systems
 * and not on others.
 */
export const readTablePrefix: Reader<string> = (value, path) =>
  typeof value === 'string' && /^[a-z][a-z0-9_]{0,31}$/.test(value)
    ? value
    : refuse(path, value, 'up to 32 lower-case letters, digits and _, starting with a letter');

/** The command that migrates the tables with this prefix, to quote in errors. */
export const migrateCommand = (prefix: string): string =>
  `event-forge migrate${prefix === DEFAULT_TABLE_PREFIX ? '' : ` --table-prefix=${prefix}`}`;
