import { runDoctorChecks, type Finding } from '../../../../kit/src/internal.js';
import { connectOutsidePool, disconnect } from '../connection/connect.js';
import type { PgClient, PgPool } from '../connection/pg-shapes.js';
import type { PostgresSettings } from '../options.js';
import { readRow } from '../schema.js';
import {
  checkBloat,
  checkConnection,
  checkListen,
  checkRights,
  checkSchema,
  checkSnapshots,
  checkTls,
  type CheckContext,
} from './checks.js';
import { checkSearchIndexes } from './search-indexes.js';

/** Checks the server and the schema, on a connection of its own. */
export function diagnose(pool: PgPool, settings: PostgresSettings): Promise<Finding[]> {
  const connect = (): Promise<PgClient> => connectOutsidePool(pool, settings.queryTimeoutMs);
  return runDoctorChecks<CheckContext>({
    async connect(): Promise<CheckContext> {
      const client = await connect();
      const read = async <Row>(sql: string): Promise<Row | null> => {
        const { row } = await readRow(
          client,
          settings.queryTimeoutMs,
          `select to_json(r)::text as row from (${sql}) r`,
        );
        return typeof row === 'string' ? (JSON.parse(row) as Row) : null;
      };
      return { settings, client, connect, read };
    },
    disconnect: ({ client }) => disconnect(client),
    unreachable: "Check the URL's host, port, database, user, password and sslmode, and that the server is running.",
    server: { connection: checkConnection, tls: checkTls, listen: checkListen, snapshots: checkSnapshots },
    // In this order, because the version cannot be read without the rights.
    schema: { rights: checkRights, schema: checkSchema, bloat: checkBloat, 'search-indexes': checkSearchIndexes },
  });
}
