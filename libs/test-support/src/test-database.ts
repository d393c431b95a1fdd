import { randomBytes } from 'node:crypto';
import pg from 'pg';

export interface TestDatabase {
  readonly url: string;
  /** Drops the database, ending any connection still open to it. */
  readonly drop: () => Promise<void>;
}

/** Creates an empty database, by default on the test run's server. */
export async function createTestDatabase(serverUrl = process.env.TEST_DATABASE_URL): Promise<TestDatabase> {
  if (!serverUrl) throw new Error('TEST_DATABASE_URL is not set. Run tests with "npm test", which starts a server.');
  const name = `test_${randomBytes(8).toString('hex')}`;
  await execute(serverUrl, `create database ${name}`);
  return {
    url: Object.assign(new URL(serverUrl), { pathname: name }).href,
    drop: () => drop(serverUrl, name),
  };
}

async function drop(serverUrl: string, name: string): Promise<void> {
  // `pool.end()` resolves before its sockets have closed, and forcing those out raises an unhandled
  // 'error' on the pool. A plain drop gives them five seconds to leave.
  const sql = `drop database if exists ${name}`;
  await execute(serverUrl, sql).catch(() => execute(serverUrl, `${sql} with (force)`));
}

/** Runs one statement on a connection of its own, and resolves to its rows. */
export async function execute(url: string, sql: string): Promise<object[]> {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query<object>(sql).finally(() => client.end())).rows;
}
