import { MySqlInboxRepository, MySqlOutboxRepository } from 'event-forge/mysql';
import { createConnection, createPool, type Pool, type RowDataPacket } from 'mysql2/promise';
import { until } from '../../../../libs/local-server/src/index.js';
import { chosenMySqld, startMariaDB } from '../../../../libs/test-support/src/private-mariadb.js';
import { createMySqlTestDatabase } from '../../../../libs/test-support/src/shared-mariadb.js';
import { POOL_SIZE, type Payload, type Queue } from '../system.js';
import { bareLoop } from '../systems/bare-loop.js';
import { outboxOn, TUNED } from '../systems/event-forge.js';
import { listed, type Store } from './store.js';

/** InnoDB bypasses the system's file cache, so its buffer pool has to hold the backlogs. Every commit is flushed. */
const SETTINGS = {
  innodb_buffer_pool_size: '4G',
  [chosenMySqld() ? 'innodb_redo_log_capacity' : 'innodb_log_file_size']: '1G',
};

const UNPURGED = `select count from information_schema.innodb_metrics where name = 'trx_rseg_history_len'`;

/** The baseline: it selects a batch, delivers it and deletes it, with no leases, retries or order between replicas. */
async function bareSql(pool: Pool): Promise<Queue> {
  const select = async (sql: string): Promise<RowDataPacket[]> => (await pool.query<RowDataPacket[]>(sql))[0];
  await pool.query('create table if not exists bare (seq bigint auto_increment primary key, payload text not null)');
  return {
    writeMany: (payloads) =>
      pool.query('insert into bare (payload) values ?', [payloads.map((payload) => [JSON.stringify(payload)])]),
    count: async () => Number((await select('select count(*) as count from bare'))[0]?.count),
    ...bareLoop(async (deliver) => {
      const rows = await select(`select seq, payload from bare order by seq limit ${TUNED.batchSize}`);
      for (const { payload } of rows) await deliver(JSON.parse(payload as string) as Payload);
      if (rows.length > 0)
        await pool.query('delete from bare where seq in (?)', [rows.map(({ seq }) => seq as number)]);
    }),
  };
}

export const mariadb: Store = {
  async start() {
    const server = await startMariaDB({ settings: SETTINGS });
    const connection = await createConnection(server.url);
    const [[about]] = await connection
      .query<RowDataPacket[]>('select version() as version')
      .finally(() => connection.end());
    return {
      description: `${chosenMySqld() ? 'MySQL' : 'MariaDB'} ${String(about?.version)}, with ${listed(SETTINGS)}`,
      create: () => createMySqlTestDatabase(server.url),
      stop: () => server.stop(),
    };
  },
  open(system, url) {
    const pool = createPool({ uri: url, connectionLimit: POOL_SIZE });
    return system === 'bare-sql' ? bareSql(pool) : outboxOn(new MySqlOutboxRepository(pool), TUNED);
  },
  repository(kind, url) {
    const pool = createPool({ uri: url, connectionLimit: POOL_SIZE });
    return kind === 'outbox' ? new MySqlOutboxRepository(pool) : new MySqlInboxRepository(pool);
  },
  async finishWrites(url) {
    const connection = await createConnection(url);
    const select = async (sql: string): Promise<RowDataPacket[]> => (await connection.query<RowDataPacket[]>(sql))[0];
    const tables = (await select(`show full tables where table_type = 'BASE TABLE'`)).map(
      (row) => Object.values(row)[0] as string,
    );
    await connection.query('analyze table ??', [tables]);
    await until(async () => Number((await select(UNPURGED))[0]?.count) === 0, {
      timeoutMs: 600_000,
      what: 'the purge',
    });
    // This writes the tables' changed pages to disk.
    await connection.query('flush tables ?? for export', [tables]);
    await connection.end();
  },
};
