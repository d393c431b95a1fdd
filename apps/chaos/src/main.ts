import { setTimeout as sleep } from 'node:timers/promises';
import { check } from './check/checker.js';
import { checkDeadLetters } from './check/dead-letters.js';
import { checkLimits } from './check/limits.js';
import { measureQueues } from './check/queues.js';
import { startCluster } from './cluster/cluster.js';
import { readOptions, USAGE, type Options } from './options.js';
import { describe, inspectAfter, passed, type Result } from './report.js';
import { Run } from './run.js';

/** The time allowed after the run's own limit, for lifting the faults and checking. */
const GRACE_SECONDS = 180;

const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

function quit(code: number, message: string): never {
  console.error(message);
  process.exit(code);
}

async function chaos(options: Options): Promise<Result> {
  const cluster = await startCluster(options);
  // The servers and their folders are removed when this process ends, but a frozen replica has to be killed.
  process.once('exit', () => {
    for (const replica of cluster.replicas) void replica.end('SIGKILL');
  });
  try {
    const run = new Run(cluster, options);
    const failure = await run.perform().then(() => undefined, messageOf);
    // The broker needs a moment to take back what the consumers left unacknowledged.
    await sleep(500);
    const { findings, depths } = await inspectAfter(failure, async () => ({
      findings: {
        ...(await check(cluster.pool.sql)),
        ...(await checkDeadLetters(cluster.pool)),
        ...checkLimits(cluster.replicas.flatMap(({ calls }) => calls)),
      },
      depths: await measureQueues(cluster.pool, cluster.broker.url),
    }));
    const counts = cluster.replicas.map((replica) => replica.counts);
    return { options, findings, depths, faults: run.faults, counts, failure, seconds: process.uptime() };
  } finally {
    await cluster.stop();
  }
}

let options: Options;
try {
  options = readOptions(process.argv.slice(2));
} catch (error) {
  quit(2, `${messageOf(error)}\n${USAGE}`);
}

const { store, seed, messages, faults, timeoutSeconds } = options;
process.on('SIGINT', () => quit(130, 'Interrupted.')).on('SIGTERM', () => quit(143, 'Terminated.'));
setTimeout(() => quit(1, `FAILED with seed ${seed}: the run hangs.`), (timeoutSeconds + GRACE_SECONDS) * 1000);

console.log(
  `Seed ${seed} on ${store}: at least ${messages} messages and ${faults} faults, within ${timeoutSeconds} s.`,
);
const result = await chaos(options).catch((error: unknown) => quit(1, `FAILED with seed ${seed}: ${messageOf(error)}`));
console.log(describe(result));
process.exit(passed(result) ? 0 : 1);
