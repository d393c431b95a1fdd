import { runDoctorChecks, type Finding } from '../../../../kit/src/internal.js';
import { connectOutsidePool, disconnect } from '../connection/connect.js';
import type { MySqlPool } from '../connection/mysql2-shapes.js';
import { readTexts } from '../connection/send.js';
import type { MySqlSettings } from '../options.js';
import {
  checkBinlog,
  checkConnection,
  checkDurability,
  checkPacket,
  checkRights,
  checkSchema,
  checkSnapshots,
  checkTls,
  type CheckContext,
} from './checks.js';

/** Checks the server and the schema, on a connection of its own. */
export function diagnose(pool: () => MySqlPool, settings: MySqlSettings): Promise<Finding[]> {
  return runDoctorChecks<CheckContext>({
    async connect(): Promise<CheckContext> {
      const connection = await connectOutsidePool(pool(), settings.queryTimeoutMs);
      const read = (sql: string): Promise<string[][]> => readTexts(connection, sql, settings.queryTimeoutMs);
      try {
        const variables = Object.fromEntries((await read('show variables')) as [string, string][]);
        return { settings, connection, read, variables };
      } catch (error) {
        await disconnect(connection);
        throw error;
      }
    },
    disconnect: ({ connection }) => disconnect(connection),
    unreachable: "Check the URL's host, port, database, user, password and ssl, and that the server is running.",
    server: {
      connection: checkConnection,
      tls: checkTls,
      durability: checkDurability,
      binlog: checkBinlog,
      packet: checkPacket,
      snapshots: checkSnapshots,
    },
    schema: { schema: checkSchema, rights: checkRights },
  });
}
