import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { createConnection, createPool, type Connection, type Pool } from 'mysql2/promise';
import {
  describeWithPrivateMariaDB,
  startMariaDB,
  type PrivateMariaDB,
} from '../../../../../libs/test-support/src/index.js';
import { chosenMySqld } from '../../../../../libs/test-support/src/private-mariadb.js';
import { DEAD, HOUR, RETRY_LATER, TestRun, type TestQueue } from '../../../../testing/src/internal.js';
import { costOf, Traffic, USAGES, type Cost } from '../../test/message-cost.fixture.js';
import { MySqlOutboxRepository } from '../repositories.js';

type UsageName = keyof typeof USAGES;

const TABLES = ['messages', 'history', 'leases', 'repeat_keys'].map((name) => `event_forge_${name}`);
const MANY = 500;

/** The other usages cost more under an old snapshot, as docs/architecture.md explains. */
const UNAFFECTED: readonly UsageName[] = [
  'no options',
  'a key of its own',
  'an idempotency key',
  'a history',
  'a handler',
  'a handler and a history',
];
const TIMED: readonly UsageName[] = ['a delay', 'a retry'];

/** A lookup reads one page of a tiny index, and two of a larger one. */
function expectNoDearer(cost: Cost, usual: Cost): void {
  expect(cost.rows).toBeLessThan(usual.rows * 1.5);
  expect(cost.pages).toBeLessThan(usual.pages * 2.5);
}

describeWithPrivateMariaDB("A message's cost on MySQL", () => {
  let server: PrivateMariaDB;
  let pool: Pool;
  let reader: Connection;

  beforeAll(async () => {
    const settings = { innodb_stats_auto_recalc: 0, innodb_flush_log_at_trx_commit: 0, sync_binlog: 0 };
    server = await startMariaDB({ settings });
    pool = createPool({ uri: server.url, connectionLimit: 2 });
    // This snapshot lasts through all tests, so that no purge reads pages in the background.
    reader = await createConnection(server.url);
    await reader.query('create table orders (id integer primary key)');
    await reader.query('start transaction with consistent snapshot');
    await TestRun.run({ store: new MySqlOutboxRepository(pool) }, (run) => run.newQueue().drains([]));
    await emptyTables();
  }, 120_000);

  afterAll(async () => {
    await Promise.all([pool.end(), reader.end()]);
    await server.stop();
  });

  const analyze = () => pool.query(`analyze table ${TABLES.join()}`);

  async function emptyTables(): Promise<void> {
    for (const table of TABLES) await pool.query(`truncate table ${table}`);
    await analyze();
  }

  const test = (promise: string, work: (q: TestQueue) => Promise<void>) =>
    it(promise, () =>
      TestRun.run({ store: new MySqlOutboxRepository(pool) }, async (run) => {
        await work(run.newQueue()).finally(emptyTables);
      }),
    );

  describe('does not depend on the backlog or on the statistics', () => {
    for (const [name, usage] of Object.entries(USAGES)) {
      test(`with ${name}`, async (q) => {
        let traffic = new Traffic(q, usage);
        await traffic.write(30);
        const usual = await traffic.cost(pool);

        // The statistics are those of the empty table, and then of the full one.
        await traffic.write(MANY);
        expectNoDearer(await traffic.cost(pool), usual);
        await analyze();
        expectNoDearer(await traffic.cost(pool), usual);

        await emptyTables();
        traffic = new Traffic(q, usage);
        await traffic.write(3);
        await traffic.deliver(1);
        await analyze();
        await traffic.write(MANY);
        expectNoDearer(await traffic.cost(pool), usual);
      });
    }
  });

  // InnoDB cannot tell from an index page whether such a transaction has changed it, so it looks up the row of each
  // entry. The count of pages then shows every deleted entry that a claim passes over.
  describe('does not depend on what was delivered during an open transaction that has written', () => {
    let writer: Connection;

    beforeEach(async () => {
      writer = await createConnection(server.url);
      await writer.query('start transaction');
      await writer.query('insert into orders values (1)');
    });

    afterEach(async () => {
      await writer.query('rollback');
      await writer.end();
    });

    async function expectLevelCost(traffic: Traffic): Promise<void> {
      const usual = await traffic.cost(pool);
      await traffic.write(MANY);
      await analyze();
      await traffic.deliver(MANY - 100);
      expectNoDearer(await traffic.cost(pool), usual);
      await traffic.deliver(100);
      expectNoDearer(await traffic.cost(pool), usual);
    }

    test('except for a claim without a position, which shows that deleted entries are counted', async (q) => {
      const traffic = new Traffic(q, {});
      await traffic.write(MANY);
      await traffic.deliver(MANY);
      expect((await costOf(pool, () => q.claims([]))).pages).toBeGreaterThan(MANY);
    });

    // On MariaDB, a timed state keeps its floor only while a message waits in it.
    for (const name of [...UNAFFECTED, ...(chosenMySqld() ? TIMED : [])]) {
      test(`with ${name}`, (q) => expectLevelCost(new Traffic(q, USAGES[name])));
    }

    for (const name of [...UNAFFECTED, ...TIMED]) {
      test(`with ${name}, beside a dead letter and messages that are due much later`, async (q) => {
        await q.write([{ id: 'dead', key: 'a' }, 'retrying', { id: 'scheduled', key: 'b', delayMs: HOUR }]);
        await (await q.claims(['dead', 'retrying'])).settle({ dead: DEAD, retrying: RETRY_LATER });
        await expectLevelCost(new Traffic(q, USAGES[name]));
      });
    }
  });

  // Here InnoDB passes over deleted entries without any lookup, so it takes thousands to show in the count of pages.
  test('does not depend on what was delivered under a snapshot that only reads', async (q) => {
    const traffic = new Traffic(q, {});
    const pollAfter = async (thousands: number) => {
      for (let batch = 0; batch < thousands; batch++) {
        await traffic.write(1000);
        await traffic.deliver(1000);
      }
      return (await costOf(pool, () => traffic.poll())).pages;
    };
    const usual = await pollAfter(2);
    expect(await pollAfter(6)).toBeLessThan(usual + 10);
  });
});
