import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { EventForgeAdmin } from 'event-forge/admin';
import type { Store } from 'event-forge/core';
import { migrationSql, PostgresOutboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { createTestDatabase, type TestDatabase } from '../../../../libs/test-support/src/index.js';
import { backlogSql } from '../test/backlog.fixture.js';

const EACH = 20_000;
const box = { box: 'outbox:default', leaseMs: 1000, maxRetries: 0, keepHistory: true, deadLettersHoldKey: true };

let database: TestDatabase;
let pool: pg.Pool;
let store: PostgresOutboxRepository;

beforeAll(async () => {
  database = await createTestDatabase();
  // One connection, since it has to report its own counts.
  pool = new pg.Pool({ connectionString: database.url, max: 1 });
  store = new PostgresOutboxRepository(pool, { listen: false });
  await pool.query(migrationSql());
  // A queue's statistics are usually those of when it was empty.
  await pool.query('alter table event_forge.messages set (autovacuum_enabled = off); analyze');
  for (const backlog of ['scheduled', 'dead', 'parked', 'ready'] as const)
    await pool.query(backlogSql(box.box, backlog, EACH));
  await pool.query(backlogSql('inbox:small', 'ready', 3));
  await pool.query(
    "insert into event_forge.history select 'done', now(), * from event_forge.messages where state = 'dead'",
  );
});

afterAll(async () => {
  await store.close();
  await pool.end();
  await database.drop();
});

/** The rows and index entries that the server has read. */
async function readsSoFar(): Promise<number> {
  await pool.query('select pg_stat_force_next_flush()');
  const { rows } = await pool.query(`select (select sum(idx_tup_read) from pg_stat_user_indexes)::float
    + (select sum(seq_tup_read) from pg_stat_user_tables) as reads`);
  return rows[0].reads;
}

describe.each(['stale', 'fresh'])('with %s statistics, a read of 80,000 messages keeps to its bound', (statistics) => {
  beforeAll(async () => {
    if (statistics === 'fresh') await pool.query('analyze');
  });

  const scan = async (filter: Store.StoreFilter, name = box.box) =>
    (await store.scan({ ...box, box: name }, filter, { after: 0, limit: 10, budget: 200, brief: true })).messages
      .length;
  const held = async () => (await store.heldKeys(box, { limit: 10, cap: 100, budget: 100 })).keys[0]?.waiting;

  it.each<[string, () => Promise<unknown>, number]>([
    ['boxes', async () => (await store.boxes()).length, 2],
    ['counts', async () => (await store.queues(box, 100))[0]?.dead, 100],
    ['held keys', held, 100],
    ['a page', () => scan({}), 10],
    ['dead letters', () => scan({ states: ['dead'] }), 10],
    ['a state that none has', () => scan({ states: ['retrying'] }), 0],
    ['a filter that none meets', () => scan({ eventType: 'none' }), 0],
    ['the last id', () => scan({ ids: [`ready-${EACH}`] }), 1],
    ['the last key', () => scan({ key: `ready:${EACH}` }), 1],
    ['a long key', () => scan({ key: 'hot' }), 10],
    ['a small box behind a large one', () => scan({}, 'inbox:small'), 3],
    ['history', () => scan({ history: true, eventType: 'none' }), 0],
  ])('%s', async (_, read, expected) => {
    const before = await readsSoFar();
    expect(await read()).toBe(expected);
    const reads = (await readsSoFar()) - before;
    expect(reads).toBeGreaterThan(0);
    // One walk over any of the four backlogs would read 20,000.
    expect(reads).toBeLessThan(1000);
  });
});

it("answers every view while a claim holds the queue's lock and messages wait to be collapsed", async () => {
  await pool.query("update event_forge.messages set collapsing = true, collapse_key = 'c' where id = 'ready-1'");
  const claimant = new pg.Client(database.url);
  await claimant.connect();
  const admin = new EventForgeAdmin({ repository: store });
  try {
    await claimant.query(`begin; select event_forge.lock_queue('${box.box}', 'default')`);
    const outbox = admin.box('outbox');
    expect(await outbox.status()).toMatchObject({ dead: 10_000, cappedCounts: ['pending', 'scheduled', 'dead'] });
    expect(await outbox.heldKeys()).toMatchObject({
      keys: [{ key: 'hot', waiting: 1000, capped: true }],
      capped: true,
    });
    expect(await outbox.deadLetters.causes()).toMatchObject({ causes: [{ count: 5000 }], capped: true });
    expect(await outbox.deadLetters.count({})).toBe(EACH + 1);
    expect(await outbox.history.count({})).toBe(EACH + 1);
    expect(await outbox.unattended()).toMatchObject([{ reason: 'noReplica', capped: true }]);
    expect(await outbox.list({ eventType: 'none' })).toEqual({ messages: [], next: expect.any(String) });
    expect((await outbox.search('ready-1')).messages).toHaveLength(1);
  } finally {
    await claimant.end();
    await admin.close();
  }
});

it('writes no row to the write-ahead log for a heartbeat whose settings have not changed', async () => {
  const beat = { replica: 'r', report: 'x'.repeat(500), keepMs: 1000, settings: '{}' };
  await store.heartbeat(box, beat);
  const { rows } = await pool.query('explain (analyze, wal, format json) select event_forge.heartbeat($1)', [
    { ...box, ...beat },
  ]);
  expect(rows[0]['QUERY PLAN'][0].Plan['WAL Records']).toBe(0);
});
