import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { quantileOf } from '../quantile.js';
import { settingOf, type Setting, type System } from '../system.js';
import { SYSTEMS, systemNamed } from '../systems/index.js';
import { cpuClock } from './cpu-time.js';
import { Traffic } from './traffic.js';
import { warmUpSeconds, type Workload } from './workload.js';
import { ORDERS } from './writers.js';

const PACED_PER_SECOND = 300;

interface Live {
  readonly pool: pg.Pool;
  readonly system: System;
  readonly traffic: Traffic;
}

type LiveFigures = Record<'perSecond' | 'p50Ms' | 'p99Ms' | 'nodeUs', number> & { cpuUs?: number };

/** Opens the system, and has it deliver to the traffic that will be sent through it. */
export async function startLive(contender: string, setting: Setting): Promise<Live> {
  const { pool, keyed } = setting;
  await pool.query(ORDERS);
  const system = await systemNamed(contender)(setting);
  const traffic = new Traffic(pool, system, keyed);
  await system.consume(({ n }) => traffic.arrived(n));
  return { pool, system, traffic };
}

/** Measures the messages that arrive after a warm-up, while the writers run. CPU times are for each message. */
export async function measureLive({ pool, traffic }: Live, seconds: number, perSecond?: number): Promise<LiveFigures> {
  const cpuTime = await cpuClock(pool);
  const warmUp = async (): Promise<[ReturnType<typeof cpuTime>, number]> => {
    await sleep(warmUpSeconds(seconds) * 1000);
    traffic.takeDelays();
    return [cpuTime(), performance.now()];
  };
  const [[before, from]] = await Promise.all([
    warmUp(),
    traffic.send({ seconds: warmUpSeconds(seconds) + seconds, perSecond }),
  ]);
  const [delays, elapsedMs, after] = [traffic.takeDelays(), performance.now() - from, cpuTime()];
  const nodeUs = (after.node - before.node) / delays.length;
  const databaseUs = ((after.database ?? NaN) - (before.database ?? NaN)) / delays.length;
  return {
    perSecond: (delays.length * 1000) / elapsedMs,
    p50Ms: quantileOf(delays, 0.5),
    p99Ms: quantileOf(delays, 0.99),
    ...(Number.isFinite(databaseUs) && { cpuUs: nodeUs + databaseUs }),
    nodeUs,
  };
}

function live(keyed: boolean, perSecond?: number): Workload {
  return {
    contenders: Object.keys(SYSTEMS),
    async run({ contender, url, seconds }) {
      const running = await startLive(contender, settingOf(url, keyed, perSecond ? 'paced' : 'flat-out'));
      const figures = await measureLive(running, seconds, perSecond);
      // At a fixed rate, runs are ranked by their CPU time, so that comes first.
      const first = perSecond && figures.cpuUs ? { cpuUs: figures.cpuUs } : undefined;
      return { ...first, ...figures, ...(await running.traffic.finish(running.system)) };
    },
  };
}

/** Writers and the relay run together, as they do in an app. */
export const liveTraffic = {
  'live-keys': live(true),
  live: live(false),
  'paced-keys': live(true, PACED_PER_SECOND),
  paced: live(false, PACED_PER_SECOND),
};
