import type { Flag, Numeric } from '../../../core/src/index.js';
import { boolean, implementing, integer, oneOf, optional, readOptions, section } from '../../../kit/src/internal.js';
import type { PgPool } from './connection/pg-shapes.js';
import { DEFAULT_SCHEMA, readSchemaName } from './sql/migrations/index.js';

/** The options of every repository on PostgreSQL. */
export interface PostgresOptions {
  /** The schema that holds Event Forge's tables. Default `event_forge`. */
  readonly schema?: string;
  /**
   * What to do about the schema at boot. `run` (the default) applies missing migrations. `verify` only checks that they
   * have been applied, and needs no DDL rights.
   */
  readonly migrations?: 'run' | 'verify';
  /** Whether replicas wake each other with LISTEN and NOTIFY. Default true; turn it off behind PgBouncer. */
  readonly listen?: Flag;
  /** How long to wait for a connection, or for the answer to a claim, settle or renewal. Default 10000. */
  readonly queryTimeoutMs?: Numeric;
}

const reader = section({
  schema: optional(readSchemaName, DEFAULT_SCHEMA),
  migrations: optional(oneOf('run', 'verify'), 'run' as const),
  listen: optional(boolean, true),
  queryTimeoutMs: optional(integer(1, 3_600_000), 10_000),
});

export type PostgresSettings = ReturnType<typeof reader>;

export function readPostgresOptions(options: unknown): PostgresSettings {
  return readOptions(reader, options, 'repository options');
}

/**
 * Checks that the user gave a pg pool. The error names the argument by `path`, and quotes `example` as correct usage.
 */
export function readPool(given: unknown, path: string, example: string): PgPool {
  return readOptions(implementing<PgPool>(`a pg Pool, as in ${example}`, 'connect', 'Client'), given, path);
}
