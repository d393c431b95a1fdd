// Under an old snapshot, scans begin at floors. These tests put messages below them. cost.spec.ts shows what they save.
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { OutboxService, type OutboxMessage, type Store } from 'event-forge/core';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { startPostgres, type EmbeddedPostgres } from '../../../../libs/embedded-postgres/src/index.js';
import { until } from '../../../../libs/test-support/src/index.js';
import { Meter, MeteredQueue, MICROSECOND } from '../test/meter.fixture.js';

let server: EmbeddedPostgres;
let meter: Meter;
let snapshot: pg.Client;

// A server of its own, for prepared transactions, and so that no other suite's transaction acts as an old snapshot.
beforeAll(async () => {
  server = await startPostgres({ settings: { fsync: 'off', autovacuum: 'off', max_prepared_transactions: '1' } });
});

afterAll(() => server.stop());

beforeEach(async () => {
  meter = await Meter.open(server.url);
  snapshot = await meter.begin();
});

afterEach(() => meter.close());

const sql = async (text: string) => (await meter.client.query(text)).rows;
const floors = async () => (await sql('select floors from event_forge.scan_floors'))[0]?.floors;
const keyFloor = async () => (await sql('select max(seq)::integer as seq from event_forge.key_floors'))[0].seq;
const idsOf = ({ messages }: Store.ClaimResult) => messages.map(({ id }) => id);
const oneKey = (box?: Partial<Store.Box>) => new MeteredQueue(meter, { message: () => ({ key: 'k' }), box });

/** Delivers enough messages for the queue to raise its floors more than once. */
const deliverMany = (queue: MeteredQueue) => queue.work(30, 20);

async function claimOne(queue: MeteredQueue) {
  const { token, messages } = await queue.claim({ limit: 1 });
  return { token: token!, seq: messages[0]!.seq };
}

describe('a message that commits long after it drew its number goes before the next of its key', () => {
  async function expectLateOneFirst(queue: MeteredQueue, commit: () => Promise<unknown>) {
    await deliverMany(queue);
    expect(await floors()).toHaveProperty('keyFloorsUntil');
    await commit();
    await queue.write(1, { id: 'next' });
    const claimed = await queue.claim();
    expect(idsOf(claimed)).toEqual(['late', 'next']);
    await queue.deliver(claimed);

    const stuckAt: number = await keyFloor();
    await deliverMany(queue);
    expect(await keyFloor()).toBeGreaterThan(stuckAt + 400);
  }

  it('if its transaction was open', async () => {
    const queue = oneKey();
    await deliverMany(queue);
    const writer = await meter.begin(queue.writeSql(1, { id: 'late' }));
    await expectLateOneFirst(queue, () => writer.query('commit'));
  });

  it('if its transaction had yet to insert it', async () => {
    const queue = oneKey();
    await deliverMany(queue);
    const writer = await meter.begin(
      "lock event_forge.messages in row exclusive mode; select nextval('event_forge.messages_seq_seq')",
    );
    await expectLateOneFirst(queue, () =>
      writer.query(`insert into event_forge.messages (seq, box, destination, state, created_at, due_at, priority, rank, id,
          event_type, key, key_hash, content_type, body) overriding system value
        values (currval('event_forge.messages_seq_seq'), '${queue.queue.box}', 'default', 'ready', now(), now(), 0, 0, 'late',
          'order.placed', 'k', event_forge.hash_key('${queue.queue.box}', 'default', 'k'), 'application/json', '1'); commit`),
    );
  });

  it('if it was written under a savepoint, beside one that was rolled back', async () => {
    const queue = oneKey();
    await deliverMany(queue);
    const writer = await meter.begin(`savepoint a; ${queue.writeSql(1, { id: 'undone' })}; rollback to a;
      savepoint b; ${queue.writeSql(1, { id: 'late' })}; release b; savepoint c; rollback to c`);
    await expectLateOneFirst(queue, () => writer.query('commit'));
  });

  it('if its transaction was open, and then prepared', async () => {
    const queue = oneKey();
    await deliverMany(queue);
    const writer = await meter.begin(queue.writeSql(1, { id: 'late' }));
    await deliverMany(queue);
    await writer.query("prepare transaction 'late'");
    await expectLateOneFirst(queue, () => writer.query("commit prepared 'late'"));
  });
});

it('raises the floor of a key although some writer is always in a transaction', async () => {
  const queue = oneKey();
  const other = new MeteredQueue(meter, {});
  const writers = [await meter.begin(other.writeSql(1)), await meter.begin(other.writeSql(1))];
  for (let round = 0; round < 40; round++) {
    await writers[round % 2]!.query(`commit; begin; ${other.writeSql(1)}`);
    await queue.work(1, 20);
  }
  expect(await keyFloor()).toBeGreaterThan(300);
});

it('puts a replayed dead letter that gave up its key before the next of that key', async () => {
  const queue = oneKey({ deadLettersHoldKey: false });
  await queue.write(1, { id: 'replayed' });
  const { token, seq } = await claimOne(queue);
  await queue.settle(token, [{ seq, kind: 'dead', errors: [] }]);
  await deliverMany(queue);
  expect(await keyFloor()).toBeGreaterThan(seq);

  await sql(`select event_forge.change('${JSON.stringify({ ...queue.queue, change: 'replay', seqs: [seq] })}')`);
  await queue.write(1, { id: 'next' });
  expect(idsOf(await queue.claim())).toEqual(['replayed', 'next']);
});

it('delivers the messages of a key after the table was emptied and its sequence restarted', async () => {
  const queue = oneKey();
  await queue.work(60, 20);
  // The snapshot has read no table, so it does not hold this up.
  await sql('truncate event_forge.messages restart identity');
  await queue.write(1, { id: 'first' });
  expect(await keyFloor()).toBeGreaterThan(1);
  const first = await queue.claim({ after: undefined });
  expect(idsOf(first)).toEqual(['first']);
  await queue.write(1, { id: 'parked' });
  expect(idsOf(await queue.claim({ after: undefined, patient: false }))).toEqual([]);
  await queue.deliver(first);
  const second = await queue.claim({ after: undefined });
  expect(idsOf(second)).toEqual(['parked']);
  await queue.deliver(second);

  await deliverMany(queue);
  expect(await keyFloor()).toBeLessThan(603);
});

it('moves a sequence that has been set back past the floors', async () => {
  await deliverMany(oneKey());
  await sql("select setval('event_forge.messages_seq_seq', 1); select event_forge.catch_up_sequence()");
  expect(Number((await sql('select event_forge.last_seq() as seq'))[0].seq)).toBeGreaterThan(await keyFloor());
});

it('raises floors beside a transaction that has only read the sequence, as pg_dump does', async () => {
  await meter.begin('select last_value from pg_sequences');
  await deliverMany(oneKey());
  expect(await keyFloor()).toBeGreaterThan(400);
});

it('removes old key floors even while new ones are needed', async () => {
  const queue = oneKey();
  await deliverMany(queue);
  const before = await keyFloor();
  const { keyFloorsUntil } = await floors();
  await deliverMany(queue);
  expect(await floors()).toMatchObject({ keyFloorsUntil });
  await sql(`update event_forge.scan_floors set floors = floors || '{"keyFloorsUntil": "2000-01-01"}'`);
  await deliverMany(queue);
  expect((await sql('select min(seq)::integer as seq from event_forge.key_floors'))[0].seq).toBeGreaterThan(before);
});

it('keeps the order of keys that two replicas deliver by their floors, while writers commit out of order', async () => {
  const pools = [0, 1].map(() => new pg.Pool({ connectionString: meter.database.url }));
  const delivered = new Map<string | null, unknown[]>();
  const publish = ({ key, payload }: OutboxMessage) =>
    void delivered.set(key, [...(delivered.get(key) ?? []), payload]);
  const boxes = pools.map(
    (pool) => new OutboxService({ repository: new PostgresOutboxRepository(pool), publisher: { publish } }),
  );
  const written = new Map<string, number[]>();
  let enough = false;
  const write = async (key: string, outbox: (typeof boxes)[number]) => {
    const numbers: number[] = [];
    written.set(key, numbers);
    while (!enough) {
      await outbox.withTransaction(async (client) => {
        for (let count = 0; count < 5; count++)
          await outbox.createMessage({ eventType: 'counted', key, payload: numbers.push(numbers.length + 1) });
        await client.query(`select pg_sleep(random() / 100)`);
      });
    }
  };
  try {
    await Promise.all(boxes.map((box) => box.startPolling()));
    const writers = ['a', 'b', 'c', 'd'].map((key, index) => write(key, boxes[index % 2]!));
    await until(async () => (await keyFloor()) > 2000).finally(() => (enough = true));
    await Promise.all(writers);
    await until(async () => (await sql('select from event_forge.messages limit 1')).length === 0);
    expect(delivered).toEqual(written);
  } finally {
    await Promise.all(boxes.map((box) => box.close()));
    await Promise.all(pools.map((pool) => pool.end()));
  }
});

describe('the next claim finds an old message with a priority', () => {
  const urgent = () => new MeteredQueue(meter, { message: () => ({ priority: 5 }) });
  const expectFloorAbove = async (seq: number) =>
    expect((await floors()).rankFloors.find(([rank]: number[]) => rank === 5)[2]).toBeGreaterThan(seq);

  it('when its retry is due', async () => {
    const queue = urgent();
    await queue.write(1, { id: 'retried' });
    const { token, seq } = await claimOne(queue);
    await queue.settle(token, [{ seq, kind: 'retry', delayMs: 3_600_000, errors: [] }]);
    await deliverMany(queue);
    await expectFloorAbove(seq);
    await sql(`update event_forge.messages set due_at = now() where seq = ${seq}`);
    expect(idsOf(await queue.claim())).toEqual(['retried']);
  });

  it('when it is replayed', async () => {
    const queue = urgent();
    await queue.write(1, { id: 'replayed' });
    const { token, seq } = await claimOne(queue);
    await queue.settle(token, [{ seq, kind: 'dead', errors: [] }]);
    await deliverMany(queue);
    await expectFloorAbove(seq);
    await sql(`select event_forge.change('${JSON.stringify({ ...queue.queue, change: 'replay', seqs: [seq] })}')`);
    expect(idsOf(await queue.claim())).toEqual(['replayed']);
  });

  it('when its key is free again', async () => {
    const queue = urgent();
    await queue.write(1, { key: 'k', priority: 0 });
    const { token, seq } = await claimOne(queue);
    await queue.write(1, { id: 'parked', key: 'k' });
    await deliverMany(queue);
    await expectFloorAbove(seq + 1);
    await queue.settle(token, [{ seq, kind: 'done' }]);
    expect(idsOf(await queue.claim())).toEqual(['parked']);
  });

  it('when it commits late', async () => {
    const queue = urgent();
    const writer = await meter.begin(queue.writeSql(1, { id: 'late' }));
    await deliverMany(queue);
    expect(await floors()).toHaveProperty('rankFloors');
    await writer.query('commit');
    expect(idsOf(await queue.claim())).toEqual(['late']);
  });
});

it('keeps to the order of priorities when there are more of them than get a floor', async () => {
  const queue = new MeteredQueue(meter, { message: (n) => ({ priority: ((n * 37) % 100) - 50 }) });
  await deliverMany(queue);
  expect((await floors()).rankFloors.length).toBeLessThan(100);
  await queue.write(100);
  const { messages } = await queue.claim({ limit: 100 });
  expect(messages.map(({ priority }) => priority)).toEqual(Array.from({ length: 100 }, (_, n) => 49 - n));
});

describe('a claim without a scan position finds', () => {
  it('a scheduled message that committed long after it was due', async () => {
    const queue = new MeteredQueue(meter, { message: () => ({ delayMs: MICROSECOND }) });
    const writer = await meter.begin(queue.writeSql(1, { id: 'late' }));
    await deliverMany(queue);
    await writer.query('commit');
    expect(idsOf(await queue.claim())).toEqual([]);
    expect(idsOf(await queue.claim({ after: undefined }))).toEqual(['late']);
  });

  it('an old message with a collapse key that was given back', async () => {
    const queue = new MeteredQueue(meter, { message: (n) => ({ collapseKey: `c${n}` }) });
    await queue.write(1, { id: 'released' });
    const { token, seq } = await claimOne(queue);
    await deliverMany(queue);
    expect((await floors()).collapsing).toBeGreaterThan(seq);
    await queue.settle(token, [{ seq, kind: 'release', tried: false }]);
    expect(idsOf(await queue.claim({ after: undefined }))).toEqual(['released']);
  });
});

describe('a queue has no floors', () => {
  it('without an old snapshot', async () => {
    await snapshot.query('commit');
    const queue = new MeteredQueue(meter, { message: () => ({ key: 'k', priority: 5 }) });
    await queue.work(2, 500);
    await deliverMany(queue);
    expect(await floors()).toBeUndefined();
  });

  it('some time after the snapshot has ended', async () => {
    const queue = new MeteredQueue(meter, {
      message: (n) => ({ key: 'k', priority: 5, delayMs: MICROSECOND, collapseKey: `c${n}` }),
    });
    await deliverMany(queue);
    expect(Object.keys(await floors()).sort()).toEqual([
      'collapsing',
      'horizon',
      'keyFloorsUntil',
      'rankFloors',
      'scheduled',
    ]);
    await snapshot.query('commit');
    await sql(`update event_forge.scan_floors set floors = floors || jsonb_build_object('keyFloorsUntil', now())`);
    // The first meets the deleted rows one last time.
    await queue.claim({ after: undefined });
    await queue.claim({ after: undefined });
    expect(await floors()).toBeUndefined();
    expect(await keyFloor()).toBeNull();
  });
});

it('delivers without key floors for a role that may not look at locks', async () => {
  await meter.client.query(`create role app; grant usage on schema event_forge to app;
    grant select, insert, update, delete on all tables in schema event_forge to app;
    revoke select on pg_locks from public; set role app`);
  await deliverMany(oneKey());
  expect(await floors()).toHaveProperty('keyFloorsUntil');
  expect(await keyFloor()).toBeNull();
});
