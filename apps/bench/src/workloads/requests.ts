import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { payloadOf, settingOf, type System } from '../system.js';
import { SYSTEMS, systemNamed } from '../systems/index.js';
import { startReplica } from './replica.js';
import type { Figures, Workload } from './workload.js';

const WRITERS = 16;
/** Requests are not counted for this long, so that opening connections is not measured. */
const WARM_UP_MS = 1000;
/**
 * Untimed requests: a burst that opens connections, plans statements and compiles code, then some at the usual pace.
 */
const UNTIMED = { burst: 300, paced: 30 };
/**
 * The timed requests in each round. Percentiles cover all rounds, so with three rounds a p99 has 12 samples above it.
 */
const SAMPLES = 400;
const ARRIVAL_LIMIT_MS = 10_000;
const ORDERS = 'create table orders (id bigserial primary key, cents integer not null)';

/** Milliseconds on a clock that all processes of one machine share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;

/** Writes one business row and one message in a transaction. Resolves to the time at which COMMIT was sent. */
async function request(system: System, client: pg.PoolClient, n: number): Promise<number> {
  await client.query('begin');
  await client.query('insert into orders (cents) values ($1)', [n]);
  await system.write(client, payloadOf(n));
  const sentAt = sharedNow();
  await client.query('commit');
  return sentAt;
}

function writing(contenders: string[], withRelay: boolean): Workload {
  return {
    contenders,
    async run({ contender, url, seconds }) {
      const setting = settingOf(url);
      const { pool } = setting;
      await pool.query(ORDERS);
      const system = await systemNamed(contender)(setting);
      // Bare SQL's reader polls without a pause, which would slow its writers. So it is always measured without one.
      if (withRelay && contender !== 'bare-sql') await system.consume(() => undefined);
      let count = 0;
      const from = performance.now() + WARM_UP_MS;
      let counted = 0;
      const writer = async (): Promise<void> => {
        const client = await pool.connect();
        while (performance.now() < from + seconds * 1000) {
          await request(system, client, count++);
          if (performance.now() > from) counted++;
        }
      };
      await Promise.all(Array.from({ length: WRITERS }, writer));
      return { perSecond: counted / seconds };
    },
  };
}

/** About 60 requests a second, at uneven gaps so that no poll interval falls into step with them. */
async function latency(system: System, pool: pg.Pool, arrivals: () => Promise<Map<number, number>>): Promise<Figures> {
  await pool.query(ORDERS);
  const client = await pool.connect();
  const sent: number[] = [];
  const send = async (count: number, paced: boolean): Promise<Map<number, number>> => {
    for (let left = count; left > 0; left--) {
      sent.push(await request(system, client, sent.length));
      if (paced) await sleep(10 + (left % 11));
    }
    const deadline = performance.now() + ARRIVAL_LIMIT_MS;
    for (;;) {
      const arrived = await arrivals();
      if (arrived.size >= sent.length || performance.now() > deadline) return arrived;
      await sleep(20);
    }
  };
  await send(UNTIMED.burst, false);
  const arrived = await send(UNTIMED.paced + SAMPLES, true);
  const delayMs = sent.map((at, n) => (arrived.get(n) ?? sharedNow()) - at).slice(-SAMPLES);
  return { delayMs, missing: sent.length - arrived.size };
}

const sameProcess: Workload = {
  contenders: Object.keys(SYSTEMS).filter((name) => name !== 'event-forge-defaults'),
  async run({ contender, url }) {
    const setting = settingOf(url);
    const system = await systemNamed(contender)(setting);
    const arrived = new Map<number, number>();
    await system.consume(({ n }) => void arrived.set(n, sharedNow()));
    return latency(system, setting.pool, () => Promise.resolve(arrived));
  },
};

const otherProcess: Workload = {
  contenders: ['event-forge'],
  async run({ contender, url }) {
    const setting = settingOf(url);
    const system = await systemNamed(contender)(setting);
    const relay = await startReplica(url);
    await relay.ask('start');
    return latency(system, setting.pool, async () => new Map((await relay.ask('arrivals')) as [number, number][]));
  },
};

export const requests = {
  write: writing(sameProcess.contenders.slice(), false),
  'write-with-relay': writing(['event-forge', 'bare-sql'], true),
  latency: sameProcess,
  'latency-across-processes': otherProcess,
};
