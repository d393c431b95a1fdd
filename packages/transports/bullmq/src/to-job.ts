import type { JobsOptions } from 'bullmq';
import { PermanentError } from '../../../core/src/index.js';
import { disown, encodeJson, readChoice, text } from '../../../kit/src/internal.js';
import { checkSize } from '../../../kit/src/redis.js';
import { jobDataOf } from './job-data.js';
import type { BullMQMessage, PublisherSettings } from './publisher.options.js';

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const readJobName = text(4096);

/**
 * BullMQ refuses an id that is an integer or has a colon. It does not refuse `meta`, `wait` or `events`, but takes its
 * own key of that name for an earlier job, and reports success. So only a UUID goes unchanged.
 */
function jobIdOf(message: BullMQMessage, name: string): string {
  const parts = [UUID.test(message.id) ? message.id : `id-${encodeURIComponent(message.id)}`];
  // One message may be several jobs of a queue: through two destinations, or under two names.
  if ('destination' in message && message.destination !== 'default') {
    parts.push(`@${encodeURIComponent(message.destination)}`);
  }
  if (name !== message.eventType) parts.push(`#${encodeURIComponent(name)}`);
  return parts.join('');
}

function dataOf(message: BullMQMessage, { jobData }: PublisherSettings): unknown {
  if (!jobData) return jobDataOf(message);
  const data = jobData(message);
  disown(data);
  // Refuses what JSON would turn into something else, such as a promise or a Map.
  encodeJson(data, 'The result of jobData', { payloadBytes: Infinity, payloadDepth: 1000, bigInts: false });
  return data;
}

/** What BullMQ makes a job from. */
export interface NewJob {
  readonly name: string;
  readonly data: unknown;
  readonly options: JobsOptions & { jobId: string };
}

export function toJob(message: BullMQMessage, settings: PublisherSettings): NewJob {
  const name = readChoice(readJobName, settings.jobName?.(message) ?? message.eventType, 'the result of jobName');
  const jobId = jobIdOf(message, name);
  const data = dataOf(message, settings);
  const options = settings.jobOptions(message);
  const json = JSON.stringify(data);
  checkSize([json], settings.maxMessageBytes);
  if (options?.sizeLimit && Buffer.byteLength(json) > options.sizeLimit) {
    throw new PermanentError(`The job's data is over jobOptions.sizeLimit, which is ${options.sizeLimit} bytes.`);
  }
  // A job's id is free again once the job is removed. A deduplication key with a lifetime outlasts it.
  const ttl = settings.duplicatesSeconds * 1000;
  return { name, data, options: { ...(ttl > 0 && { deduplication: { id: jobId, ttl } }), ...options, jobId } };
}
