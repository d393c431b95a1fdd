// What a message costs from its write to its settle, in rows and buffers. CI runs this on the oldest and the newest
// supported PostgreSQL, because their planners differ.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { startPostgres, type EmbeddedPostgres } from '../../../../libs/embedded-postgres/src/index.js';
import { sized } from '../../../../libs/test-support/src/index.js';
import { backlogSql } from '../test/backlog.fixture.js';
import { Meter, MeteredQueue, MICROSECOND, type Cost, type Usage } from '../test/meter.fixture.js';

const BACKLOG = sized(1000, 30_000);
const BATCH = 10;

const USAGES = {
  'no options': {},
  'a key of its own': { message: (n) => ({ key: `k${n}` }) },
  'one of ten keys': { message: (n) => ({ key: `k${n % 10}` }) },
  'the only key': { message: () => ({ key: 'k' }) },
  'a priority above zero': { message: () => ({ priority: 5 }) },
  'a priority below zero': { message: () => ({ priority: -5 }) },
  'a key and a priority': { message: (n) => ({ key: `k${n % 10}`, priority: 5 }) },
  'a key and mixed priorities': { message: (n) => ({ key: `k${n % 10}`, priority: (n % 3) - 1 }) },
  'a tenant': { message: (n) => ({ tenant: `t${n % 5}` }) },
  'a tenant and a key': { message: (n) => ({ tenant: `t${n % 5}`, key: `k${n % 10}` }) },
  'a tenant and a priority': { message: (n) => ({ tenant: `t${n % 5}`, priority: 5 }) },
  'a delay': { message: () => ({ delayMs: MICROSECOND }) },
  'a retry': { failsOnce: true },
  'a key and a retry': { message: (n) => ({ key: `k${n % 10}` }), failsOnce: true },
  'a collapse key of its own': { message: (n) => ({ collapseKey: `c${n}` }) },
  'an idempotency key': { message: (n) => ({ idempotencyKey: `i${n}`, repeatKey: `i${n}` }) },
  'a history': { box: { keepHistory: true } },
  'a handler': { inbox: true },
  'a handler, a key and a history': {
    message: (n) => ({ key: `k${n % 10}` }),
    inbox: true,
    box: { keepHistory: true },
  },
} satisfies Record<string, Usage>;

type UsageName = keyof typeof USAGES;
const NAMES = Object.keys(USAGES) as UsageName[];

/** Delivers a few batches first, in which a claim may still be catching up with what the test has stored. */
async function costOf(meter: Meter, queue: MeteredQueue, rounds = 4): Promise<Cost> {
  await queue.work(3, BATCH);
  return meter.perMessage(() => queue.work(rounds, BATCH));
}

/** What each usage costs in an almost empty database. */
const usual = {} as Record<UsageName, Cost>;

let server: EmbeddedPostgres;

beforeAll(async () => {
  // On a shared server, another suite's transaction would act as an old snapshot.
  server = await startPostgres({ settings: { fsync: 'off', autovacuum: 'off' } });
  const meter = await Meter.open(server.url);
  for (const name of NAMES) usual[name] = await costOf(meter, new MeteredQueue(meter, USAGES[name]));
  await meter.close();
});

afterAll(() => server.stop());

/** A larger table has deeper indexes, which take more buffers. A scan that goes wrong costs many times these limits. */
function expectUsualCost(name: UsageName, { rows, buffers }: Cost, rowFactor = 2): void {
  expect(rows).toBeGreaterThan(0);
  expect(rows).toBeLessThan((usual[name].rows + 3) * rowFactor);
  expect(buffers).toBeLessThan(usual[name].buffers * 3);
}

describe.each(['never taken', 'of an emptied table', 'of a tiny table', 'of a full table'])(
  'behind a backlog, with statistics %s',
  (statistics) => {
    let meter: Meter;
    const queues = {} as Record<UsageName, MeteredQueue>;

    beforeAll(async () => {
      meter = await Meter.open(server.url);
      const sql = (text: string) => meter.client.query(text);
      for (const name of NAMES) queues[name] = new MeteredQueue(meter, USAGES[name]);
      const useAll = async () => {
        for (const name of NAMES) await queues[name].work(1, BATCH);
      };
      if (statistics === 'of an emptied table') {
        // It then has pages but no rows, so the planner expects no rows however much it grows.
        await useAll();
        await sql('vacuum analyze');
      } else if (statistics === 'of a tiny table') {
        await sql(backlogSql('outbox:other', 'ready', 3));
        await sql('analyze');
      }
      // The connection makes its plans now.
      await useAll();
      for (const queue of Object.values(queues)) {
        for (const backlog of ['parked', 'scheduled', 'dead'] as const)
          await sql(backlogSql(queue.queue.box, backlog, BACKLOG / 4));
        await queue.write(BACKLOG);
      }
      if (statistics === 'of a full table') await sql('analyze');
    }, 600_000);

    afterAll(() => meter.close());

    describe.each(['before', 'after'])('and plans made %s it grew, a message costs as usual with', (when) => {
      beforeAll(async () => {
        if (when === 'after') await meter.client.query('discard plans');
      });

      it.each(NAMES)('%s', async (name) => {
        expectUsualCost(name, await costOf(meter, queues[name]));
      });
    });
  },
);

describe('under an old snapshot', () => {
  /** A claim puts up with about 100 deleted rows before it does something about them, and these claims are small. */
  const ROW_FACTOR = 5;
  let meter: Meter;

  beforeAll(async () => {
    meter = await Meter.open(server.url);
    // The statements that only run under an old snapshot get the worst statistics too.
    await new MeteredQueue(meter, USAGES['a tenant and a key']).work(1, 500);
    await meter.client.query('vacuum analyze');
    await meter.begin();
  });

  afterAll(() => meter.close());

  it.each(NAMES)(`that keeps ${BACKLOG * 2} delivered messages, the next costs as usual with %s`, async (name) => {
    const queue = new MeteredQueue(meter, USAGES[name]);
    // These stay for good, so the queue's oldest message is no guide to where the others begin.
    for (const backlog of ['parked', 'scheduled'] as const) await meter.send(backlogSql(queue.queue.box, backlog, 3));
    await queue.work((BACKLOG * 2) / 100, 100);
    expectUsualCost(name, await costOf(meter, queue, 20), ROW_FACTOR);
  });

  it("a key's hundredth message costs little more than its twentieth", async () => {
    const queue = new MeteredQueue(meter, { message: (n) => ({ key: `k${n % 100}` }) });
    await queue.work(20, 100);
    const early = await meter.perMessage(() => queue.work(10, 100));
    await queue.work(65, 100);
    const late = await meter.perMessage(() => queue.work(10, 100));
    expect(late.buffers).toBeLessThan(early.buffers * 1.5);
  });

  it('a backlog with a lower priority does not add to the cost of one with a higher', async () => {
    const queue = new MeteredQueue(meter, USAGES['a priority above zero']);
    await queue.write(BACKLOG, { priority: 1 });
    await queue.work((BACKLOG * 2) / 100, 100);
    expectUsualCost('a priority above zero', await costOf(meter, queue, 20), ROW_FACTOR);
  });
});

it('a key with a priority below zero is read only as far as its first 100 messages', async () => {
  const meter = await Meter.open(server.url);
  try {
    const queue = new MeteredQueue(meter, { message: (n) => ({ key: `k${n % BATCH}`, priority: -5 }) });
    await queue.write(BACKLOG * 5);
    expect((await costOf(meter, queue)).rows).toBeLessThan(150);
  } finally {
    await meter.close();
  }
});
