import type { Client } from 'pg';
import { ConfigurationError } from '../../../../core/src/index.js';
import { errorLine } from '../../../../core/src/internal.js';
import { loadDriver } from '../load-driver.js';
import type { StoreConnection, StoreDriver } from './driver.js';

export const postgres: StoreDriver = {
  name: 'PostgreSQL',
  schemes: ['postgres://', 'postgresql://'],
  namespace: 'schema',

  async connect(url, schema, migrations): Promise<StoreConnection> {
    const { default: pg } = await loadDriver('pg', () => import('pg'));
    const { PostgresOutboxRepository } = await import('../../../../stores/postgres/src/index.js');
    const { DEFAULT_SCHEMA } = await import('../../../../stores/postgres/src/internal.js');
    const options = { connectionString: url, fallback_application_name: 'event-forge', allowExitOnIdle: true };
    let client: Client;
    try {
      // A pool parses its URL only when it connects, where a mistake would look like an outage. A client does so at
      // once.
      client = new pg.Client(options);
    } catch (error) {
      throw new ConfigurationError(
        `The database URL cannot be used: ${errorLine(error)}. In a password, write / ? # as %2F %3F %23.`,
      );
    }
    const pool = new pg.Pool(options).on('error', () => undefined);
    // These come from the client, because the URL's query and the PG* variables can override them.
    const { host, port, database = '' } = client;
    const location = `PostgreSQL at ${host}:${port} (database ${database}, schema ${schema ?? DEFAULT_SCHEMA})`;
    return { store: new PostgresOutboxRepository(pool, { schema, migrations }), location, close: () => pool.end() };
  },

  migrationSql: async (schema) => (await import('../../../../stores/postgres/src/index.js')).migrationSql({ schema }),
};
