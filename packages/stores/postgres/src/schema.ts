import { ConfigurationError, type Logger } from '../../../core/src/index.js';
import {
  inTurnForSchema,
  isRecord,
  migrateOrVerify,
  MIGRATION_TIMEOUT_MS,
  type Schema,
} from '../../../kit/src/internal.js';
import { onSetupConnection } from './connection/connect.js';
import { awaitAnswer } from './connection/failures.js';
import type { PgClient, PgPool } from './connection/pg-shapes.js';
import { readPostgresOptions, type PostgresOptions, type PostgresSettings } from './options.js';
import {
  DEFAULT_SCHEMA,
  hasVersionsTable,
  migrationStatement,
  quoteSchema,
  SCHEMA_VERSION,
  versionShown,
} from './sql/migrations/index.js';

const OLDEST_SERVER = 14;
const INSUFFICIENT_PRIVILEGE = '42501';

/**
 * Returns an SQL script that brings the schema up to date, for teams that run their own migrations. It is safe to run
 * more than once.
 *
 * @example await client.query(migrationSql({ schema: 'event_forge' }))
 */
export function migrationSql(options: Pick<PostgresOptions, 'schema'> = {}): string {
  const statement = migrationStatement(readPostgresOptions(options).schema);
  // A stricter isolation would hide what another replica applied while this one waited for the lock.
  return `begin isolation level read committed;\nset local statement_timeout = 0;\nset local lock_timeout = 0;\n${statement};\ncommit;\n`;
}

export async function readRow(client: PgClient, timeoutMs: number, sql: string): Promise<Record<string, unknown>> {
  return (await awaitAnswer(timeoutMs, client.query(sql))).rows[0] ?? {};
}

async function readVersions(
  client: PgClient,
  { schema, queryTimeoutMs }: PostgresSettings,
): ReturnType<Schema['read']> {
  const server = await readRow(
    client,
    queryTimeoutMs,
    `select current_setting('server_version_num') as version, current_setting('server_encoding') as encoding,
      ${hasVersionsTable(schema)}::text as installed`,
  );
  const major = Math.floor(Number(server.version) / 10_000);
  if (major < OLDEST_SERVER) {
    throw new ConfigurationError(`Event Forge needs PostgreSQL ${OLDEST_SERVER} or later, but the server is ${major}.`);
  }
  if (server.encoding !== 'UTF8' && server.encoding !== 'SQL_ASCII') {
    throw new ConfigurationError(
      `The database's encoding is ${String(server.encoding)}, which cannot hold every key and name. Use a UTF8 database.`,
    );
  }
  if (server.installed !== 'true') return { version: 0, oldestCompatibleVersion: 0 };
  const { version, oldest } = await readRow(
    client,
    queryTimeoutMs,
    `select coalesce(max(version), ${versionShown(schema)})::text as version, max(oldest_code)::text as oldest
    from ${quoteSchema(schema)}.schema_versions`,
  );
  return { version: Number(version), oldestCompatibleVersion: Number(oldest) };
}

/** Describes the schema, and how to read and migrate it on this connection, for the code that the SQL stores share. */
export function schemaOn(client: PgClient, settings: PostgresSettings): Schema {
  const { schema } = settings;
  return {
    name: schema,
    needed: SCHEMA_VERSION,
    command: `event-forge migrate${schema === DEFAULT_SCHEMA ? '' : ` --schema=${schema}`}`,
    docsPage: 'docs/stores/postgres.md',
    read: () => readVersions(client, settings),
    isPermissionError: (error) => isRecord(error) && error.code === INSUFFICIENT_PRIVILEGE,
    migrate(): Promise<unknown> {
      // The pool's own query_timeout is meant for requests, and would end a migration or the wait for one.
      const migration = { text: migrationSql({ schema }), query_timeout: MIGRATION_TIMEOUT_MS };
      return awaitAnswer(MIGRATION_TIMEOUT_MS, client.query(migration));
    },
  };
}

async function catchUpSequence(client: PgClient, settings: PostgresSettings, logger: Logger): Promise<void> {
  const { schema, queryTimeoutMs } = settings;
  const { moved } = await readRow(
    client,
    queryTimeoutMs,
    `select ${quoteSchema(schema)}.catch_up_sequence()::text as moved`,
  );
  if (moved !== 'true') return;
  logger.warn(
    `The sequence of ${schema}.messages was behind its rows, as after a move by logical replication, and has been ` +
      'moved past them. A message that was written in between may go ahead of older ones with its key.',
  );
}

/** Migrates or verifies the schema. */
export function prepareSchema(pool: PgPool, settings: PostgresSettings, logger: Logger): Promise<void> {
  const prepare = async (client: PgClient): Promise<void> => {
    await migrateOrVerify(schemaOn(client, settings), settings.migrations, logger);
    await catchUpSequence(client, settings, logger);
  };
  return inTurnForSchema(pool, settings.schema, () => onSetupConnection(pool, settings.queryTimeoutMs, prepare));
}
