// For a store harness's `countLockWaits`. Each count opens a connection, so it takes none from the pool under test.
import type { RowDataPacket } from 'mysql2/promise';
import { connectToMySql } from './shared-mariadb.js';
import { execute } from './test-database.js';

/** Counts the connections to this PostgreSQL database that another connection's lock holds up. */
export async function countPostgresLockWaits(url: string): Promise<number> {
  const sql = `select from pg_stat_activity where datname = current_database() and pg_blocking_pids(pid) <> '{}'`;
  return (await execute(url, sql)).length;
}

/** Counts the connections to this MySQL database that wait for a row lock or in `get_lock`. Needs the PROCESS right. */
export async function countMySqlLockWaits(url: string): Promise<number> {
  const connection = await connectToMySql(url);
  try {
    // The table `innodb_trx` would be easier to read, but it is not refreshed while someone keeps polling it.
    const [[innodb]] = await connection.query<RowDataPacket[]>('show engine innodb status');
    const transactions = String(innodb?.Status).split('LIST OF TRANSACTIONS')[1] ?? '';
    const waitingIds = [...transactions.matchAll(/^LOCK WAIT .*\n\w+ thread id (\d+)/gm)].map(([, id]) => Number(id));
    const [sessions] = await connection.query<RowDataPacket[]>(
      'select id as id, state as state from information_schema.processlist where db = database()',
    );
    return sessions.filter(({ id, state }) => state === 'User lock' || waitingIds.includes(Number(id))).length;
  } finally {
    await connection.end();
  }
}
