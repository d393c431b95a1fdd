import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { migrationSql, PostgresOutboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import {
  createTestDatabase,
  describeWithPgBouncer,
  startPgBouncer,
  type TestDatabase,
} from '../../../../../libs/test-support/src/index.js';
import { checkTls } from './checks.js';

let database: TestDatabase;
let owner: pg.Client;

beforeAll(async () => {
  database = await createTestDatabase();
  owner = new pg.Client(database.url);
  await owner.connect();
  await owner.query(migrationSql());
});

afterAll(async () => {
  await owner.end();
  await database.drop();
});

/** The findings that are not ok. */
async function troubles(config: pg.PoolConfig = {}) {
  const pool = new pg.Pool({ connectionString: database.url, ...config });
  const findings = await new PostgresOutboxRepository(pool).diagnose().finally(() => pool.end());
  return findings.filter(({ level }) => level !== 'ok');
}

it('names the rights that a role lacks, with a fix that works', async () => {
  const role = `role_${randomUUID().slice(0, 8)}`;
  await owner.query(`create role ${role}`);
  try {
    const [finding, ...others] = await troubles({ options: `-c role=${role}` });
    expect([finding, others]).toMatchObject([{ check: 'rights', level: 'fail' }, []]);
    await owner.query(finding!.fix!.replace(/^.*?run: /, ''));
    expect(await troubles({ options: `-c role=${role}` })).toEqual([]);
  } finally {
    await owner.query(`drop owned by ${role}; drop role ${role}`);
  }
});

it('fails on a connection that cannot write', async () => {
  expect(await troubles({ options: '-c default_transaction_read_only=on' })).toMatchObject([
    { check: 'connection', level: 'fail' },
  ]);
});

it('warns of a transaction that has been open for long', async () => {
  // Sets back the clock that the check compares with, since a test cannot wait five minutes.
  await owner.query(`create schema later;
    create function later.now() returns timestamptz language sql as $$ select pg_catalog.now() + interval '1 hour' $$`);
  await owner.query('begin isolation level repeatable read; select 1');
  const findings = await troubles({ options: '-c search_path=later,pg_catalog' }).finally(() =>
    owner.query('rollback'),
  );
  const { rows } = await owner.query('select pg_backend_pid() as pid');
  expect(findings).toMatchObject([
    { check: 'snapshots', fix: expect.stringContaining(`pg_terminate_backend(${rows[0].pid})`) },
  ]);
});

it.each([
  [{ remoteAddress: '192.0.2.1' }, 'warn'],
  [{ remoteAddress: '192.0.2.1', encrypted: true, authorized: false }, 'warn'],
  [{ remoteAddress: '192.0.2.1', encrypted: true, authorized: true }, 'ok'],
  [{ remoteAddress: '::1' }, 'ok'],
])('judges the socket %j as %s', async (stream, level) => {
  expect(await checkTls({ client: { connection: { stream } } } as never)).toMatchObject({ level });
});

describeWithPgBouncer('behind a pooler', () => {
  it('warns that LISTEN does not work', async () => {
    const pooler = await startPgBouncer(database.url, 2);
    const findings = await troubles({ connectionString: pooler.url }).finally(() => pooler.stop());
    expect(findings).toMatchObject([{ check: 'listen', level: 'warn' }]);
  });
});

it('warns of deleted rows that pile up', async () => {
  await owner.query(`alter table event_forge.pauses set (autovacuum_enabled = off), drop constraint pauses_pkey;
    insert into event_forge.pauses select '', '' from generate_series(0, 100000); delete from event_forge.pauses;
    select pg_stat_force_next_flush()`);
  expect(await troubles()).toMatchObject([
    { check: 'bloat', fix: expect.stringContaining('vacuum "event_forge".pauses') },
  ]);
});
