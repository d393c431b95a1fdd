import type { JobsOptions } from 'bullmq';
import type { InboxMessage, Numeric, OutboxMessage } from '../../../core/src/index.js';
import {
  callable,
  integer,
  isRecord,
  object,
  optional,
  readOptions,
  refuse,
  text,
  type Reader,
} from '../../../kit/src/internal.js';
import {
  connectionFields,
  readMaxMessageBytes,
  type ConnectionSettings,
  type RedisConnectionOptions,
} from '../../../kit/src/redis.js';

/** A message that can become a job: one from an outbox, or one that an inbox handler passes on. */
export type BullMQMessage = OutboxMessage | InboxMessage;

type JobOptions = Omit<JobsOptions, 'jobId' | 'repeat'>;

/** The options of `BullMQPublisher`. */
export interface BullMQPublisherOptions extends RedisConnectionOptions {
  /** The queue's name. Default `event-forge`. */
  readonly queue?: string;
  /** BullMQ's key prefix. The workers must use the same one. Default `bull`. */
  readonly prefix?: string;
  /** Chooses a job's name. Return `undefined` to use the event type. */
  readonly jobName?: (message: BullMQMessage) => string | undefined;
  /** Makes a job's data, for workers that expect a shape of their own. Default: `BullMQJobData`. */
  readonly jobData?: (message: BullMQMessage) => unknown;
  /** BullMQ's options, such as `attempts` and `removeOnComplete`, for every job or as a function of the message. */
  readonly jobOptions?: JobOptions | ((message: BullMQMessage) => JobOptions | undefined);
  /**
   * For how long a duplicate is dropped even if the first job has finished and been removed. 0 turns that off. Default
   * 3600.
   */
  readonly duplicatesSeconds?: Numeric;
  /**
   * The limit on a job's data. A larger message becomes a dead letter. Keep it within the server's
   * `proto-max-bulk-len`. Default 512 MiB.
   */
  readonly maxMessageBytes?: Numeric;
}

export interface PublisherSettings extends ConnectionSettings, Pick<BullMQPublisherOptions, 'jobName' | 'jobData'> {
  readonly queue: string;
  readonly prefix: string;
  readonly jobOptions: (message: BullMQMessage) => JobOptions | undefined;
  readonly duplicatesSeconds: number;
  readonly maxMessageBytes: number;
}

const readQueue: Reader<string> = (value, path) => {
  const name = text(512)(value, path);
  return name.includes(':') ? refuse(path, name, 'a name without a colon') : name;
};

const readJobOptions: Reader<JobOptions | undefined> = optional((value, path) =>
  isRecord(value) && !(value instanceof Promise) && value.jobId === undefined && value.repeat === undefined
    ? value
    : refuse(path, value, "BullMQ's job options without jobId and repeat, since a job's id comes from its message"),
);

const readJobOptionsFor: Reader<PublisherSettings['jobOptions']> = (value, path) => {
  if (typeof value === 'function') {
    return (message) => readJobOptions((value as PublisherSettings['jobOptions'])(message), `The result of ${path}`);
  }
  const options = readJobOptions(value, path);
  return () => options;
};

export function readPublisherOptions(options: unknown): PublisherSettings {
  const reader = object({
    ...connectionFields,
    queue: optional(readQueue, 'event-forge'),
    prefix: optional(text(512), 'bull'),
    jobName: optional(callable<(message: BullMQMessage) => string | undefined>()),
    jobData: optional(callable<(message: BullMQMessage) => unknown>()),
    jobOptions: readJobOptionsFor,
    duplicatesSeconds: optional(integer(0, 366 * 86_400), 3600),
    maxMessageBytes: readMaxMessageBytes,
  });
  return readOptions(reader, options, 'BullMQPublisher');
}
