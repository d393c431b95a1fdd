import { Job, Queue, type QueueBase } from 'bullmq';
import type { Connection } from '../../../kit/src/redis.js';
import type { NewJob } from './to-job.js';

/**
 * The private API of a job in BullMQ before 5.17, through which it adds itself to a MULTI. Those releases no longer
 * change, so it is safe to rely on.
 */
interface LegacyJob {
  readonly parentKey?: string;
  addJob(multi: unknown, parent: { parentKey?: string; parentDependenciesKey: string }): Promise<unknown>;
}

/**
 * Sets a job's deduplication key, but only if the job exists, so a refused job leaves none. It is the key that later
 * releases of BullMQ use, so duplicates are still recognised after an upgrade.
 */
const SET_DEDUPLICATION_KEY = `if redis.call('exists', KEYS[1]) == 0 then return 0 end
redis.call('set', KEYS[2], ARGV[1], 'px', ARGV[2], 'nx')
return 1`;

/** Adds the job, and leaves deduplication to BullMQ. Resolves to false for a duplicate. */
async function add({ client }: Connection, queue: QueueBase, { name, data, options }: NewJob): Promise<boolean> {
  const { jobId, deduplication } = options;
  // BullMQ gives the same answer for a new job and a dropped one, so check its keys first, in the same round trip.
  const duplicateKeys = [jobId, ...(deduplication?.id === jobId ? [`de:${jobId}`] : [])].map((key) => queue.toKey(key));
  // `addBulk` is not used, because it reports only the first failure, and not which job had it.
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
      // EXECABORT says only that some command was refused. That command's own error shows whether it is an outage.
      throw (error as { previousErrors?: unknown[] }).previousErrors?.[0] ?? error;
    });
  const failure = replies?.find(([error]) => error)?.[0];
  // Inside a MULTI, ioredis does not reload a script that Redis has lost. Reconnecting makes it send the script again.
  if (failure) throw failure.message.startsWith('NOSCRIPT') ? link.lose(failure.message) : failure;
  if (replies?.at(-1)?.[1] === 1) return true;
  const hint = parentKey ? ` Check that its parent, ${parentKey}, exists.` : '';
  throw new Error(`BullMQ refused the job with code ${String(replies?.[0]?.[1])}.${hint}`);
}

/**
 * Adds a job, and resolves to false if it was dropped as a duplicate. `ttl` is for how many milliseconds a duplicate is
 * recognised even if the first job has been removed.
 */
export function addJob(connection: Connection, queue: QueueBase, job: NewJob, ttl: number): Promise<boolean> {
  // BullMQ before 5.17 ignores the option `deduplication`. Test for a method, since a bundle has no version to read.
  const deduplicates = 'removeDeduplicationKey' in Queue.prototype;
  return connection.call(() =>
    deduplicates || ttl === 0 ? add(connection, queue, job) : addWithDeduplicationKey(connection, queue, job, ttl),
  );
}
