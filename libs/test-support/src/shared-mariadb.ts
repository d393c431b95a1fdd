import { randomBytes } from 'node:crypto';
import type { Connection, RowDataPacket } from 'mysql2/promise';
import type { TestDatabase } from './test-database.js';

const CONNECT_TIMEOUT_MS = 5000;

/** The server that tests share. Use a database of your own, and never stop or reconfigure it. */
export function mySqlUrl(): string {
  return process.env.TEST_MYSQL_URL ?? 'mysql://root@127.0.0.1:3306';
}

/** The driver is loaded on demand, because every test file imports this one. */
export async function connectToMySql(uri: string): Promise<Connection> {
  return (await import('mysql2/promise')).createConnection({ uri, connectTimeout: CONNECT_TIMEOUT_MS });
}

export async function acceptsMySql(url: string): Promise<boolean> {
  try {
    const connection = await connectToMySql(url);
    await connection.on('error', () => undefined).end();
    return true;
  } catch {
    return false;
  }
}

/** Runs before the tests, because Jest needs to know synchronously whether to skip a suite. */
export async function probeSharedMariaDB(): Promise<void> {
  process.env.TEST_MYSQL_REACHABLE = String(await acceptsMySql(mySqlUrl()));
}

export function hasSharedMariaDB(): boolean {
  return process.env.TEST_MYSQL_REACHABLE === 'true';
}

/** Creates an empty database, by default on the shared server. */
export async function createMySqlTestDatabase(serverUrl = mySqlUrl()): Promise<TestDatabase> {
  const name = `test_${randomBytes(8).toString('hex')}`;
  const connection = await connectToMySql(serverUrl);
  await connection.query(`create database ${name}`).finally(() => connection.end());
  return {
    url: Object.assign(new URL(serverUrl), { pathname: name }).href,
    drop: () => drop(serverUrl, name),
  };
}

async function drop(serverUrl: string, name: string): Promise<void> {
  const connection = await connectToMySql(serverUrl);
  try {
    // An open transaction would hold up the drop for ever. A connection may also have left since it was listed.
    const [users] = await connection.query<RowDataPacket[]>(
      `select id from information_schema.processlist where db = '${name}'`,
    );
    for (const { id } of users) await connection.query(`kill ${Number(id)}`).catch(() => undefined);
    await connection.query(`drop database if exists ${name}`);
  } finally {
    await connection.end();
  }
}
