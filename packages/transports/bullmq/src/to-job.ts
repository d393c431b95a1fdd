import type { JobsOptions } from 'bullmq';
import { PermanentError } from '../../../core/src/index.js';
import { encodeJson, ignoreRejection, readChosenValue, text } from '../../../kit/src/internal.js';
import { checkSize } from '../../../kit/src/redis.js';
import { jobDataOf } from './job-data.js';
import type { BullMQMessage, PublisherSettings } from './publisher.options.js';

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const readJobName = text(4096);

/**
 * Makes a job's id from the message's. Only a UUID is used unchanged, and any other id is prefixed and escaped. BullMQ
 * refuses an id that is an integer or has a colon. Worse, for `meta`, `wait` or `events` it mistakes its own Redis key
 * for an existing job, drops the new one, and reports success.
 */
function jobIdOf(message: BullMQMessage, name: string): string {
  const parts = [UUID.test(message.id) ? message.id : `id-${encodeURIComponent(message.id)}`];
  // One message can become several jobs in a queue, through two destinations or under two names, so those are added.
  if ('destination' in message && message.destination !== 'default') {
    parts.push(`@${encodeURIComponent(message.destination)}`);
  }
  if (name !== message.eventType) parts.push(`#${encodeURIComponent(name)}`);
  return parts.join('');
}

function dataOf(message: BullMQMessage, { jobData }: PublisherSettings): unknown {
  if (!jobData) return jobDataOf(message);
  const data = jobData(message);
  ignoreRejection(data);
  // Refuses what JSON would turn into something else, such as a promise or a Map.
  encodeJson(data, 'The result of jobData', { payloadBytes: Infinity, payloadDepth: 1000, bigInts: false });
  return data;
}

/** The name, data and options of a job that is about to be added. */
export interface NewJob {
  readonly name: string;
  readonly data: unknown;
  readonly options: JobsOptions & { jobId: string };
}

export function toJob(message: BullMQMessage, settings: PublisherSettings): NewJob {
  const name = readChosenValue(readJobName, settings.jobName?.(message) ?? message.eventType, 'the result of jobName');
  const jobId = jobIdOf(message, name);
  const data = dataOf(message, settings);
  const options = settings.jobOptions(message);
  const json = JSON.stringify(data);
  checkSize([json], settings.maxMessageBytes);
  if (options?.sizeLimit && Buffer.byteLength(json) > options.sizeLimit) {
    throw new PermanentError(`The job's data is over jobOptions.sizeLimit, which is ${options.sizeLimit} bytes.`);
  }
  // A job's id stops blocking duplicates once the job is removed. A deduplication key lasts until its `ttl` ends.
  const ttl = settings.duplicatesSeconds * 1000;
  return { name, data, options: { ...(ttl > 0 && { deduplication: { id: jobId, ttl } }), ...options, jobId } };
}
