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

/** The part of `Kinesis`, from `@aws-sdk/client-kinesis`, that the publisher uses. */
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

/** The options of `KinesisPublisher`. */
export interface KinesisPublisherOptions {
  /** A `Kinesis` from `@aws-sdk/client-kinesis`, not a bare `KinesisClient`. The publisher never destroys it. */
  readonly client: KinesisApi;
  /** The stream's name or ARN. */
  readonly stream: string;
  /** Chooses the stream for a message. Return `undefined` to use `stream`. */
  readonly streamFor?: PerMessage<string | undefined>;
  /**
   * The CloudEvents `source`, which names your service. Use the same one on every replica, because receivers recognise
   * a duplicate by it. Default `event-forge`.
   */
  readonly source?: string;
  /**
   * The stream's limit on a record's size, including the partition key. Default 1 MiB, as for a new stream. At most 10
   * MiB.
   */
  readonly maxMessageBytes?: Numeric;
  /** How long to wait for one request, including the SDK's retries. Default 20000. */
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
