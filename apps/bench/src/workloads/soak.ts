import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { quantileOf } from '../quantile.js';
import { settingOf } from '../system.js';
import { measureLive, startLive } from './live.js';
import type { Workload } from './workload.js';

/** The number is fixed, so that the soak's own memory does not grow with its length. */
const SAMPLES = 120;
/** A very short soak takes fewer samples, so that collecting the heap is not most of what it does. */
const SHORTEST_INTERVAL_SECONDS = 2;
const MEGABYTE = 2 ** 20;

const STORE_BYTES = `
  select sum(pg_total_relation_size(oid)) as bytes from pg_class
  where relnamespace = 'event_forge'::regnamespace and relkind = 'r'`;

async function storeMegabytes(pool: pg.Pool): Promise<number> {
  return Number((await pool.query<{ bytes: string }>(STORE_BYTES)).rows[0]?.bytes) / MEGABYTE;
}

function heapMegabytes(): number {
  if (!globalThis.gc) throw new Error('The soak needs the Node option --expose-gc.');
  globalThis.gc();
  return process.memoryUsage().heapUsed / MEGABYTE;
}

/** The traffic of `live-keys` for a long time, at a steady rate. Its figures are samples, in the order of time. */
export const soak: Workload = {
  contenders: ['event-forge'],
  longRunning: true,
  async run({ contender, url, seconds, minutes, rate }) {
    const live = await startLive(contender, settingOf(url, true, 'paced'));
    const { pool, system, traffic } = live;
    const targetPerSecond = rate ?? (await measureLive(live, seconds)).perSecond / 2;
    await traffic.catchUp();
    traffic.takeDelays();

    const length = minutes * 60;
    const count = Math.min(SAMPLES, 4 * Math.ceil(length / SHORTEST_INTERVAL_SECONDS / 4));
    const samples: Record<'perSecond' | 'storeMB' | 'heapMB' | 'p99Ms', number>[] = [];
    const sample = async (): Promise<void> => {
      const startedAt = performance.now();
      let sampledAt = startedAt;
      for (let index = 1; index <= count; index++) {
        await sleep(Math.max(0, startedAt + (index * length * 1000) / count - performance.now()));
        const [delays, now] = [traffic.takeDelays(), performance.now()];
        const latest = {
          perSecond: (delays.length * 1000) / (now - sampledAt),
          // If nothing has arrived, then messages have waited for the whole interval.
          p99Ms: delays.length > 0 ? quantileOf(delays, 0.99) : now - sampledAt,
          heapMB: heapMegabytes(),
          storeMB: await storeMegabytes(pool),
        };
        sampledAt = now;
        samples.push(latest);
        const shown = Object.entries(latest).map(([name, value]) => `${name} ${value.toFixed(1)}`);
        console.error(`soak ${((now - startedAt) / 60_000).toFixed(2)} of ${minutes} minutes: ${shown.join(', ')}`);
      }
    };
    await Promise.all([sample(), traffic.send({ seconds: length, perSecond: targetPerSecond })]);
    return {
      perSecond: samples.map(({ perSecond }) => perSecond),
      storeMB: samples.map(({ storeMB }) => storeMB),
      heapMB: samples.map(({ heapMB }) => heapMB),
      p99Ms: samples.map(({ p99Ms }) => p99Ms),
      targetPerSecond,
      ...(await traffic.finish(system)),
    };
  },
};
