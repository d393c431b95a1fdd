import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { createPool, type Pool, type RowDataPacket } from 'mysql2/promise';
import {
  describeWithPrivateMariaDB,
  startMariaDB,
  type PrivateMariaDB,
} from '../../../../../libs/test-support/src/index.js';
import type { Store } from '../../../../core/src/index.js';
import { DONE, RELEASE, TestRun, type TestQueue } from '../../../../testing/src/internal.js';
import { MySqlOutboxRepository } from '../repositories.js';

type Fields = Partial<Pick<Store.StoredMessage, 'eventType' | 'source' | 'tenant' | 'priority' | 'key'>>;

const BACKLOG = 2000;
const patterns = (...list: string[]) => list.map((pattern) => ({ pattern, source: null }));
const many = (prefix: string, count: number, fields: (index: number) => Fields) =>
  Array.from({ length: count }, (_, index) => ({ id: `${prefix}${index}`, ...fields(index) }));

describeWithPrivateMariaDB('A claim on MySQL', () => {
  let server: PrivateMariaDB;
  let pool: Pool;

  beforeAll(async () => {
    // While an older transaction that has written is open anywhere on the server, MariaDB also counts the deleted
    // index entries that await purging. So no other suite may share the server, and it must not save statistics.
    server = await startMariaDB({ settings: { innodb_stats_auto_recalc: 0, innodb_flush_log_at_trx_commit: 0 } });
    // With one connection, the session's counters see all that a claim reads.
    pool = createPool({ uri: server.url, connectionLimit: 1 });
  }, 120_000);

  afterAll(async () => {
    await pool.end();
    await server.stop();
  });

  const test = (promise: string, work: (q: TestQueue) => Promise<void>) =>
    it(promise, () => TestRun.run({ store: new MySqlOutboxRepository(pool) }, (run) => work(run.newQueue())));

  /** MariaDB counts apart the index entries that InnoDB has tested and passed over. */
  async function rowsRead(): Promise<number> {
    const [counters] = await pool.query<RowDataPacket[]>(`show session status where variable_name in
      ('Handler_read_key', 'Handler_read_next', 'Handler_read_prev', 'Handler_icp_attempts')`);
    return counters.reduce((sum, { Value }) => sum + Number(Value), 0);
  }

  async function claimWithin(rows: number, q: TestQueue, request: Partial<Store.ClaimRequest>) {
    const before = await rowsRead();
    const claim = await q.claim({ limit: 10, ...request });
    expect((await rowsRead()) - before).toBeLessThan(rows);
    return claim;
  }

  test('reads little more than it takes if it wants every message, however many types it names', async (q) => {
    await q.write(many('m', 200, (index) => ({ eventType: `type.${index % 50}` })));
    const types = patterns(...Array.from({ length: 50 }, (_, index) => `type.${index}`));
    // On MySQL, a connection's first call also reads the procedure's definition.
    await q.claim({ limit: 1 });
    for (const request of [{}, { types }]) expect((await claimWithin(80, q, request)).ids).toHaveLength(10);
  });

  for (const priority of [0, 1, -1]) {
    test(`does not read through the types that it leaves out, at priority ${priority}`, async (q) => {
      await q.write(many('flood', BACKLOG, (index) => ({ eventType: 'order.bulk', tenant: `t${index}`, priority })));
      await q.write(many('m', 3, (index) => ({ eventType: `order.${index % 2}`, priority })));
      for (const request of [
        { types: patterns('order.0', 'order.1') },
        { types: patterns('*'), startTypes: patterns('*.0', '*.1') },
        { types: patterns('order.*'), skipTypes: patterns('order.bulk') },
      ]) {
        const claim = await claimWithin(200, q, request);
        expect(claim.ids).toEqual(['m0', 'm1', 'm2']);
        await claim.settleAll(RELEASE);
      }
    });
  }

  test('does not read through other sources, or step over the types that no pattern begins like', async (q) => {
    await q.write(
      many('flood', BACKLOG, (index) => ({ eventType: index % 2 ? `other.${index}` : 'order.a', source: 'bulk' })),
    );
    await q.write([{ id: 'm', eventType: 'order.a', source: 'shop' }]);
    const types = [{ pattern: 'order.*', source: 'shop' }, ...patterns('alpha', 'zulu')];
    expect((await claimWithin(150, q, { types })).ids).toEqual(['m']);
  });

  test('does not look up the other sources of a type that it wants from one source', async (q) => {
    const eventTypes = ['reading', 'é'.repeat(40)];
    await q.write(many('flood', 400, (index) => ({ eventType: eventTypes[index % 2], source: `device${index}` })));
    await q.write(many('m', 2, (index) => ({ eventType: eventTypes[index], source: 'café' })));
    const types = eventTypes.map((pattern) => ({ pattern, source: 'café' }));
    expect((await claimWithin(150, q, { types })).ids).toEqual(['m0', 'm1']);
  });

  test("finds a small tenant behind big ones, and passes over a skipped one's backlog", async (q) => {
    await q.write(many('big', BACKLOG, (index) => ({ tenant: index % 2 ? 'a' : null })));
    await q.write([{ id: 'small', tenant: 'b' }]);
    const claim = await claimWithin(200, q, {});
    expect(claim.ids).toContain('small');
    await claim.settleAll(RELEASE);
    expect((await claimWithin(200, q, { skipTenants: ['a', null] })).ids).toEqual(['small']);
  });

  test('costs the same for any number of tenants', async (q) => {
    await q.write(many('m', BACKLOG, (index) => ({ tenant: `t${index}`, eventType: `type.${index % 3}` })));
    for (const request of [{}, { types: patterns('type.0', 'type.1') }]) {
      const first = await claimWithin(300, q, request);
      const second = await claimWithin(300, q, { ...request, tenantTurn: first.result.tenantTurn });
      expect([...first.ids, ...second.ids]).toHaveLength(20);
    }
  });

  test('gives a big tenant only one turn among many small ones', async (q) => {
    await q.write(many('big', 200, () => ({ tenant: 'big' })));
    await q.write(many('m', 300, (index) => ({ tenant: `t${index % 150}` })));
    const seen: string[] = [];
    let tenantTurn: string | undefined;
    // A round is 150 turns of one or two messages, and one of ten.
    for (let claims = 0; claims < 3; claims++) {
      const claim = await claimWithin(1500, q, { limit: 100, tenantTurn });
      seen.push(...claim.ids);
      tenantTurn = claim.result.tenantTurn;
    }
    expect(seen).toHaveLength(300);
    expect(seen.filter((id) => id.startsWith('big'))).toEqual(many('big', 10, () => ({})).map(({ id }) => id));
  });

  test('passes over the leased messages of many tenants in a long read, and takes those between them', async (q) => {
    await q.write(many('m', 600, (index) => ({ tenant: `t${index >> 1}`, eventType: `type.${index % 2}` })));
    const leased = await q.claim({ limit: 300, types: patterns('type.1') });
    const first = await claimWithin(4000, q, { limit: 150 });
    const second = await claimWithin(4000, q, { limit: 150, tenantTurn: first.result.tenantTurn });
    expect([leased, first, second].map(({ ids }) => ids.length)).toEqual([300, 150, 150]);
    expect(new Set([...leased.ids, ...first.ids, ...second.ids]).size).toBe(600);
  });

  test('goes through very many matching types a group at a time, and leaves none out', async (q) => {
    await q.write(many('flood', 20, () => ({ eventType: 'flood' })));
    await q.write(many('m', BACKLOG, (index) => ({ eventType: `type.${String(index).padStart(4, '0')}` })));
    const request = { types: patterns('*'), skipTypes: patterns('flood') };
    const seen: string[] = [];
    let tenantTurn: string | undefined;
    for (let claims = 0; claims < BACKLOG / 100; claims++) {
      const claim = await claimWithin(1200, q, { ...request, limit: 1, tenantTurn });
      seen.push(...claim.ids);
      tenantTurn = claim.result.tenantTurn;
      await claim.settleAll(RELEASE);
    }
    expect(seen).toEqual(Array.from({ length: BACKLOG / 100 }, (_, group) => `m${group * 100}`));
  });

  for (const priority of [0, -1]) {
    test(`gives every tenant a turn while it goes through groups of types, at priority ${priority}`, async (q) => {
      const tenant = (index: number) => `t${index % 6}`;
      await q.write(many('flood', 6, (index) => ({ eventType: 'flood', tenant: tenant(index), priority })));
      await q.write(many('m', 100, (index) => ({ eventType: `a.${index}`, tenant: tenant(index), priority })));
      await q.write(many('other', 5, () => ({ eventType: 'b', tenant: 'other', priority })));
      const served = new Set<unknown>();
      let tenantTurn: string | undefined;
      // Each message is released, so all keep their backlog. Every other claim serves at least one more of the seven.
      for (let claims = 0; claims < 2 * 7 && served.size < 7; claims++) {
        const claim = await q.claim({ limit: 2, skipTypes: patterns('flood'), tenantTurn });
        for (const message of claim.result.messages) served.add(message.tenant);
        tenantTurn = claim.result.tenantTurn;
        await claim.settleAll(RELEASE);
      }
      expect(served.size).toBe(7);
    });
  }

  test('reports nothing more when no group of types has anything to take', async (q) => {
    await q.write(many('m', 250, (index) => ({ eventType: `type.${index}`, tenant: 'a' })));
    await q.claims([], { limit: 10, skipTenants: ['a'] });
  });

  test('parks once the messages behind a first message that it leaves out', async (q) => {
    await q.write([{ id: 'first', key: 'k', eventType: 'slow' }]);
    await q.write(many('m', BACKLOG, () => ({ key: 'k', eventType: 'fast' })));
    const request = { types: patterns('slow', 'fast'), startTypes: patterns('fast') };
    await q.claims([], request);
    expect((await claimWithin(60, q, request)).ids).toEqual([]);
  });

  test("gets past a leased key's backlog in a few claims, even with a limit of one", async (q) => {
    await q.write([...many('m', BACKLOG, () => ({ key: 'k' })), 'other']);
    const first = await q.claims(['m0'], { limit: 1 });
    const taken: string[] = [];
    for (let claims = 0; claims < 5; claims++) {
      const { messages } = await q.store.claim(q.queue, { limit: 1, maxBytes: 1000, retries: true });
      taken.push(...messages.map(({ id }) => id));
    }
    expect(taken).toEqual(['other']);
    await first.settleAll(DONE);
    await q.claims(['m1', 'm2'], { limit: 2 });
  });

  test('takes the messages that version 0.1.0 wrote, and reads those that it leaves out only once', async (q) => {
    await q.write(many('flood', BACKLOG, () => ({ eventType: 'flood' })));
    await q.write(many('m', 2, () => ({ eventType: 'wanted' })));
    await pool.query("update event_forge_messages set lane = default where id like 'm_' or event_type = 'flood'");
    const request = { types: patterns('wanted'), limit: 1 };
    // One claim indexes a thousand, and reads each of those a few times.
    const before = await rowsRead();
    const first = await q.store.claim(q.queue, { ...request, maxBytes: 1000, retries: true });
    expect((await rowsRead()) - before).toBeLessThan(5000);
    expect(first).toMatchObject({ messages: [], more: true });
    await (await q.claims(['m0'], request)).settleAll(DONE);
    expect((await claimWithin(100, q, request)).ids).toEqual(['m1']);
  });

  test('finds a message by the type that a merge gave it', async (q) => {
    await q.write([...many('flood', 5, () => ({ eventType: 'old' })), ...many('m', 2, () => ({ eventType: 'old' }))]);
    const claim = await q.claim();
    const merged = { ...claim.message('m1'), eventType: 'new', absorbed: [claim.seq('m0')] };
    await q.store.merge(q.queue, claim.token, [merged]);
    await claim.settleAll(RELEASE);
    await q.claims(['m1'], { types: patterns('new'), limit: 1 });
  });
});
