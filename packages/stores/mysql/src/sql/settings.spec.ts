import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { createConnection, createPool, type Pool, type PoolOptions, type RowDataPacket } from 'mysql2/promise';
import {
  countMySqlLockWaits,
  describeWithPrivateMariaDB,
  startMariaDB,
  type PrivateMariaDB,
} from '../../../../../libs/test-support/src/index.js';
import { chosenMySqld } from '../../../../../libs/test-support/src/private-mariadb.js';
import { InvalidInputError } from '../../../../core/src/index.js';
import { describeStoreContract } from '../../../../testing/src/index.js';
import { DEAD, DONE, keyed, RETRY_NOW, TestRun, type TestQueue } from '../../../../testing/src/internal.js';
import { sessionOf } from '../../test/boxes.fixture.js';
import { MySqlOutboxRepository } from '../repositories.js';

const MIB = 2 ** 20;

const SERVER = {
  max_allowed_packet: 2 * MIB,
  sql_mode: 'ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES,HIGH_NOT_PRECEDENCE',
  character_set_server: 'latin1',
  default_time_zone: '-09:30',
  transaction_isolation: 'SERIALIZABLE',
  group_concat_max_len: 4,
  auto_increment_increment: 7,
  log_bin: 'binlog',
  server_id: 1,
};

/** What only one kind of server has. Managed MySQL services tend to enforce GTIDs and primary keys. */
const OWN: Record<string, string> = chosenMySqld()
  ? { gtid_mode: 'ON', enforce_gtid_consistency: 'ON', sql_require_primary_key: 'ON' }
  : { sql_mode: `${SERVER.sql_mode},EMPTY_STRING_IS_NULL` };

const POOL: PoolOptions = {
  charset: 'latin1',
  timezone: '+11:00',
  typeCast: () => 'cast',
  namedPlaceholders: true,
  supportBigNumbers: true,
  bigNumberStrings: true,
  flags: ['-FOUND_ROWS'],
};

const numbered = (count: number, prefix = 'm') => Array.from({ length: count }, (_, index) => `${prefix}${index}`);

describeWithPrivateMariaDB('The MySQL store with odd settings and few rights', () => {
  let server: PrivateMariaDB;
  let url: string;
  let pool: Pool;

  beforeAll(async () => {
    server = await startMariaDB({ settings: { ...SERVER, ...OWN } });
    const admin = await createConnection(server.url);
    await admin.query(`create user app@'127.0.0.1' identified by 'secret'`);
    await admin.query(
      `grant select, insert, update, delete, execute, create, alter, create routine, alter routine on app.* to app@'127.0.0.1'`,
    );
    // The test of the session reads its user variables there.
    if (chosenMySqld()) await admin.query(`grant select on performance_schema.* to app@'127.0.0.1'`);
    await admin.end();
    url = Object.assign(new URL(server.url), { username: 'app', password: 'secret' }).href;
    pool = createPool({ uri: url, ...POOL });
  }, 120_000);

  afterAll(async () => {
    await pool.end();
    await server.stop();
  });

  const on = (given: Pool, work: (q: TestQueue, run: TestRun) => Promise<void>) =>
    TestRun.run({ store: new MySqlOutboxRepository(given) }, (run) => work(run.newQueue(), run));

  const countLockWaits = () => countMySqlLockWaits(server.url);
  describeStoreContract(
    'The contract',
    { describe, it },
    () => ({ store: new MySqlOutboxRepository(pool), countLockWaits }),
    {
      only: ['writes', 'repeats', 'selective claims', 'merges', 'sweep', 'oversight'],
      lacks: ['announcements'],
    },
  );

  it('has the same clock as the client', () =>
    on(pool, async (_, run) => {
      expect(Math.abs((await run.now()) - Date.now())).toBeLessThan(60_000);
    }));

  it('stores a write of several packets whole, or nothing of it', () =>
    on(pool, async (q, run) => {
      const ids = numbered(5);
      const large = ids.map((id) => ({ id, key: 'a', repeatKey: id, body: Buffer.alloc(MIB, id) }));
      const open = await run.begin();
      await q.write(large, open);
      await open.rollback();
      await q.write([{ id: 'first', repeatKey: 'm4' }]);
      expect(await q.write(large, { onRepeat: 'abort' })).toEqual([{ index: 4, originalId: 'first' }]);
      await q.finds(['first']);
      await q.write(large);
      const claim = await q.claims(['first', ...ids.slice(0, 4)]);
      for (const { id, body } of large.slice(0, 4)) expect(body.equals(claim.message(id).body)).toBe(true);
    }));

  it('refuses a message that no packet holds, and leaves the transaction usable', () =>
    on(pool, async (q, run) => {
      const open = await run.begin();
      const writing = q.write(['small', { id: 'large', body: Buffer.alloc(2 * MIB) }], open);
      await expect(writing).rejects.toBeInstanceOf(InvalidInputError);
      await expect(writing).rejects.toThrow('max_allowed_packet');
      await q.write(['after'], open);
      await open.commit();
      await q.finds(['after']);
    }));

  it('settles more errors than a packet holds, and the longest claim', () =>
    on(pool, async (q) => {
      await q.write(keyed(...numbered(1100)));
      const claim = await q.claim({ limit: 10_000 });
      expect([claim.ids.length, claim.result.more]).toEqual([1000, true]);
      const errors = [{ name: 'Error', message: '😀'.repeat(1000) }];
      expect((await claim.settleAll({ ...RETRY_NOW, errors })).refused).toEqual([]);
      expect((await q.get('m999')).errors).toMatchObject(errors);
    }));

  it('leaves its session as it was, and reads no more rows when more messages wait behind a dead letter', async () => {
    const single = createPool({ uri: url, connectionLimit: 1 });
    const select = async (sql: string) => (await single.query<RowDataPacket[]>(sql))[0];
    const rowsRead = async () =>
      (await select(`show session status like 'Handler_read%'`)).reduce((sum, row) => sum + Number(row.Value), 0);
    await on(single, async (q) => {
      const before = await sessionOf(single);
      await q.write(keyed('a0'));
      const first = await q.claims(['a0']);
      await first.settleAll(DEAD);
      await expect(first.mark(['a0'])).rejects.toThrow();
      const costs = [];
      for (const length of [50, 1500]) {
        await q.write(keyed(...numbered(length, 'a')));
        await q.claims([]);
        await q.write(keyed(...numbered(length, 'b'), 'c1'));
        const start = await rowsRead();
        await (await q.claims(numbered(20, 'b'), { limit: 20 })).settleAll(DONE);
        await q.store.stats(q.queue, 10);
        costs.push((await rowsRead()) - start);
        await q.drain({ limit: 1000 });
      }
      expect(costs[1]).toBeLessThan(Number(costs[0]) * 1.2);
      expect(await sessionOf(single)).toEqual(before);
    }).finally(() => single.end());
  });

  it('reads no more pages for a claim when its keys have more messages', async () => {
    const plain = createPool(url);
    // Rows that InnoDB fetches ahead are in no Handler_read count.
    const pagesRead = async () => {
      const [rows] = await plain.query<RowDataPacket[]>(`show global status like 'Innodb_buffer_pool_read_requests'`);
      return Number(rows[0]?.Value);
    };
    await on(plain, async (q) => {
      const costs = [];
      for (const count of [200, 2000]) {
        await q.write(numbered(count).map((id, index) => ({ id, key: `key${index % 10}` })));
        await plain.query('analyze table event_forge_messages');
        // The counter is the server's, so background work adds to some of these.
        const samples = [];
        for (let claims = 0; claims < 8; claims++) {
          const start = await pagesRead();
          const claim = await q.claim({ limit: 20 });
          samples.push((await pagesRead()) - start);
          await claim.settleAll(DONE);
        }
        costs.push(Math.min(...samples));
      }
      expect(costs[1]).toBeLessThan(Number(costs[0]) * 2);
    }).finally(() => plain.end());
  }, 60_000);

  it('reuses no seq after a crash with an empty table', async () => {
    let last = 0;
    await on(pool, async (q) => {
      await q.write(['a']);
      last = (await q.get('a')).seq;
      await pool.query('delete from event_forge_messages');
    });
    await server.crash();
    await server.restart();
    await on(pool, async (q) => {
      await q.write(['b']);
      expect((await q.get('b')).seq).toBeGreaterThan(last);
    });
  }, 60_000);
});
