import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import pg from 'pg';
import { runTypeScript, until } from '../../test-support/src/index.js';
import { startPostgres } from './index.js';

async function query(url: string, sql: string) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

function exists(pid: number) {
  try {
    // An orphan stays a zombie in a container that has no init process.
    if (process.platform === 'linux') return !readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z ');
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

test('committed rows survive a halt and a crash, and stop removes everything', async () => {
  const postgres = await startPostgres();
  const { url } = postgres;
  let data: string;
  try {
    [{ data_directory: data }] = await query(url, 'show data_directory');
    await query(url, 'create table kept as select 1 as n');
    await query(url, 'create unlogged table emptied_by_recovery as select 1 as n');

    await postgres.halt();
    await expect(query(url, 'select')).rejects.toThrow('ECONNREFUSED');
    await postgres.restart();
    expect(await query(url, 'table emptied_by_recovery')).toHaveLength(1);

    await postgres.crash();
    await postgres.restart();
    expect(await query(url, 'table emptied_by_recovery')).toHaveLength(0);
    expect(await query(url, 'table kept')).toHaveLength(1);
  } finally {
    await postgres.stop();
  }
  expect(existsSync(dirname(data))).toBe(false);
  await expect(query(url, 'select')).rejects.toThrow('ECONNREFUSED');
}, 60_000);

test("a failed start rejects with the server's own words", async () => {
  await expect(startPostgres({ settings: { no_such_setting: 1 } })).rejects.toThrow('no_such_setting');
});

test('refuses a POSTGRES_BIN that holds no server', async () => {
  const owner = runTypeScript(new URL('../test/owner.fixture.ts', import.meta.url), {
    env: { POSTGRES_BIN: '/nowhere' },
  });
  await owner.waitForLine('POSTGRES_BIN is /nowhere, which has no initdb');
  expect(await owner.exited).toMatchObject({ code: 1 });
});

test('needs no installation, installs no hooks, and still leaves nothing behind when its owner is killed', async () => {
  const owner = runTypeScript(new URL('../test/owner.fixture.ts', import.meta.url), {
    env: { POSTGRES_BIN: undefined },
  });
  try {
    const { data, hooks } = JSON.parse(await owner.waitForLine(/^\{/));
    const server = Number.parseInt(readFileSync(join(data, 'postmaster.pid'), 'utf8'));
    expect(hooks).toEqual([]);
    expect(exists(server)).toBe(true);

    await owner.kill();
    await until(() => !exists(server) && !existsSync(dirname(data)), { timeoutMs: 20_000 });
  } finally {
    await owner.kill();
  }
}, 60_000);
