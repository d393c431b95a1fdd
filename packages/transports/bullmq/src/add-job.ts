import { Job, Queue, type QueueBase } from 'bullmq';
import type { Connection } from '../../../kit/src/redis.js';
import type { NewJob } from './to-job.js';

/** A job of BullMQ before 5.17, which can add itself to a MULTI. Those releases are final, so this cannot change. */
interface LegacyJob {
  readonly parentKey?: string;
  addJob(multi: unknown, parent: { parentKey?: string; parentDependenciesKey: string }): Promise<unknown>;
}

/** Sets the key that later releases of BullMQ use, so an upgrade forgets nothing. A refused job must leave none. */
const SET_DEDUPLICATION_KEY = `if redis.call('exists', KEYS[1]) == 0 then return 0 end
redis.call('set', KEYS[2], ARGV[1], 'px', ARGV[2], 'nx')
return 1`;

/** Adds the job through BullMQ's own deduplication. */
async function add({ client }: Connection, queue: QueueBase, { name, data, options }: NewJob): Promise<boolean> {
  const { jobId, deduplication } = options;
  // BullMQ answers the same for a job that it drops, so this looks just before, in the same round trip.
  const duplicateKeys = [jobId, ...(deduplication?.id === jobId ? [`de:${jobId}`] : [])].map((key) => queue.toKey(key));
  // Not addBulk, which reports only the first failure and not whose it is.
  const [found] = await Promise.all([client.exists(duplicateKeys), Job.create(queue, name, data, options)]);
  return found === 0;
}

/** Adds the job and its deduplication key in one transaction, so that no crash or lost reply can separate them. */
async function addWithDeduplicationKey(
  connection: Connection,
  queue: QueueBase,
  job: NewJob,
  ttl: number,
): Promise<boolean> {
  const { client, link } = connection;
  const { jobId } = job.options;
  const keys = [queue.toKey(jobId), queue.toKey(`de:${jobId}`)];
  if ((await client.exists(keys)) > 0) return false;

  const multi = client.multi();
  const legacyJob = new Job(queue, job.name, job.data, job.options, jobId) as unknown as LegacyJob;
  const { parentKey } = legacyJob;
  await legacyJob.addJob(multi, { parentKey, parentDependenciesKey: parentKey ? `${parentKey}:dependencies` : '' });
  const replies = await multi
    .eval(SET_DEDUPLICATION_KEY, keys.length, ...keys, jobId, ttl)
    .exec()
    .catch((error: unknown) => {
      // EXECABORT says only that a command was refused. That command's error tells an outage from a bad job.
      throw (error as { previousErrors?: unknown[] }).previousErrors?.[0] ?? error;
    });
  const failure = replies?.find(([error]) => error)?.[0];
  // Inside a MULTI, ioredis does not notice that Redis has forgotten a script. A new connection sends it again.
  if (failure) throw failure.message.startsWith('NOSCRIPT') ? link.lose(failure.message) : failure;
  if (replies?.at(-1)?.[1] === 1) return true;
  const hint = parentKey ? ` Check that its parent, ${parentKey}, exists.` : '';
  throw new Error(`BullMQ refused the job with code ${String(replies?.[0]?.[1])}.${hint}`);
}

/** Resolves to false if the job was dropped as a repeat. `ttl` is how many milliseconds a removed job is remembered. */
export function addJob(connection: Connection, queue: QueueBase, job: NewJob, ttl: number): Promise<boolean> {
  // BullMQ before 5.17 ignores the option `deduplication`. Its methods tell that also where its version is bundled away.
  const deduplicates = 'removeDeduplicationKey' in Queue.prototype;
  return connection.call(() =>
    deduplicates || ttl === 0 ? add(connection, queue, job) : addWithDeduplicationKey(connection, queue, job, ttl),
  );
}
