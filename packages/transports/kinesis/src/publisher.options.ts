import type { Numeric, PerMessage } from '../../../core/src/index.js';
import {
  callable,
  DEFAULT_SOURCE,
  implementing,
  integer,
  object,
  optional,
  readOptions,
  readRequestTimeout,
  readSource,
  refuse,
  type Reader,
} from '../../../kit/src/internal.js';

/** What the publisher needs of `Kinesis` from `@aws-sdk/client-kinesis`. */
interface KinesisApi {
  putRecords(
    input: { Records: { Data: Uint8Array; PartitionKey: string }[]; StreamName?: string; StreamARN?: string },
    options?: { abortSignal?: AbortSignal },
  ): Promise<{ Records?: readonly RecordResult[] | undefined }>;
}

export interface RecordResult {
  readonly SequenceNumber?: string | undefined;
  readonly ErrorCode?: string | undefined;
  readonly ErrorMessage?: string | undefined;
}

/** What `KinesisPublisher` takes. */
export interface KinesisPublisherOptions {
  /** A `Kinesis`, which is a `KinesisClient` with a method for each command. It stays yours to destroy. */
  readonly client: KinesisApi;
  /** The stream's name or ARN. */
  readonly stream: string;
  /** Chooses another stream for a message; `undefined` leaves it to `stream`. */
  readonly streamFor?: PerMessage<string | undefined>;
  /** The CloudEvents source: the same on every replica, since receivers know a repeat by it. Default `event-forge`. */
  readonly source?: string;
  /** The stream's largest record, partition key included. Default 1 MiB, as for a new stream; at most 10 MiB. */
  readonly maxMessageBytes?: Numeric;
  /** The longest wait for one request, the SDK's retries included. Default 20000. */
  readonly timeoutMs?: Numeric;
}

export const readStream: Reader<string> = (value, path) =>
  typeof value === 'string' && /^(?:arn:aws[\w-]*:kinesis:[\w-]+:\d{12}:stream\/)?[\w.-]{1,128}$/.test(value)
    ? value
    : refuse(path, value, "a stream's ARN, or its name of up to 128 letters, digits, '_', '.' and '-'");

const readSettings = object({
  client: implementing<KinesisApi>('a Kinesis from @aws-sdk/client-kinesis, not a bare KinesisClient', 'putRecords'),
  stream: readStream,
  streamFor: optional(callable<PerMessage<string | undefined>>()),
  source: optional(readSource, DEFAULT_SOURCE),
  maxMessageBytes: optional(integer(1024, 10 * 2 ** 20), 2 ** 20),
  timeoutMs: readRequestTimeout,
});

export type PublisherSettings = Readonly<ReturnType<typeof readSettings>>;

export function readPublisherOptions(options: unknown): PublisherSettings {
  return readOptions(readSettings, options, 'KinesisPublisher');
}
