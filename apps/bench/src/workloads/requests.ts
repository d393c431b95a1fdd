import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { payloadOf, settingOf, type System } from '../system.js';
import { SYSTEMS, systemNamed } from '../systems/index.js';
import { startReplica } from './replica.js';
import type { Figures, Workload } from './workload.js';
import { ORDERS, request, runWriters, WriteCounter } from './writers.js';

/**
 * Untimed requests: a burst that opens connections, plans statements and compiles code, then some at the usual pace.
 */
const UNTIMED = { burst: 300, paced: 30 };
/**
 * The timed requests in each round. Percentiles cover all rounds, so with three rounds a p99 has 12 samples above it.
 */
const SAMPLES = 400;
const ARRIVAL_LIMIT_MS = 10_000;

/** Milliseconds on a clock that all processes of one machine share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;

/** Writing is the same with the default settings, and so is the way of a single message. */
const CONTENDERS = Object.keys(SYSTEMS).filter((name) => name !== 'event-forge-defaults');

const write: Workload = {
  contenders: CONTENDERS,
  async run({ contender, url, seconds }) {
    const setting = settingOf(url, false, 'flat-out');
    await setting.pool.query(ORDERS);
    const system = await systemNamed(contender)(setting);
    const counter = new WriteCounter(seconds);
    await runWriters(setting.pool, counter.totalSeconds, async (client) => {
      await request(system, client, counter.next());
      counter.committed();
    });
    return counter.figures();
  },
};

/** About 60 requests a second, at uneven gaps so that no poll interval falls into step with them. */
async function latency(system: System, pool: pg.Pool, arrivals: () => Promise<Map<number, number>>): Promise<Figures> {
  await pool.query(ORDERS);
  const client = await pool.connect();
  const sent: number[] = [];
  const send = async (count: number, paced: boolean): Promise<Map<number, number>> => {
    for (let left = count; left > 0; left--) {
      await request(system, client, payloadOf(sent.length), () => sent.push(sharedNow()));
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
  contenders: CONTENDERS,
  async run({ contender, url }) {
    const setting = settingOf(url, false, 'sparse');
    const system = await systemNamed(contender)(setting);
    const arrived = new Map<number, number>();
    await system.consume(({ n }) => void arrived.set(n, sharedNow()));
    return latency(system, setting.pool, () => Promise.resolve(arrived));
  },
};

const otherProcess: Workload = {
  contenders: ['event-forge'],
  async run({ contender, url }) {
    const setting = settingOf(url, false, 'sparse');
    const system = await systemNamed(contender)(setting);
    const relay = await startReplica(url);
    await relay.ask('start');
    return latency(system, setting.pool, async () => new Map((await relay.ask('arrivals')) as [number, number][]));
  },
};

export const requests = {
  write,
  latency: sameProcess,
  'latency-across-processes': otherProcess,
};
