import type { CloudEventReaders, Flag, Numeric, PlainJsonReaders } from '../../../core/src/index.js';
import {
  boolean,
  feedFields,
  integer,
  object,
  optional,
  plainJsonReaders,
  readCloudEventReaders,
  readOptions,
  refuse,
  text,
  type FeedOptions,
  type Reader,
} from '../../../kit/src/internal.js';
import { connectionFields, type RedisConnectionOptions } from '../../../kit/src/redis.js';
import { DEFAULT_STREAM, type RedisStreamPlainDelivery } from './entry.js';

/** The options of `RedisStreamConsumer`. */
export interface RedisStreamConsumerOptions extends RedisConnectionOptions, FeedOptions {
  /** The consumer group. Use one for each service, shared by its replicas and by nothing else. */
  readonly group: string;
  /** The stream's key. Default `event-forge`. */
  readonly stream?: string;
  /** Whether to create a missing stream and group. A new group starts at the first entry. Default true. */
  readonly declare?: Flag;
  /**
   * The stream that keeps the entries which cannot be read, or which the inbox refuses. Default
   * `<stream>:<group>:unreadable`.
   */
  readonly unreadableStream?: string;
  /** How long the active replica may be unresponsive before another takes over its pending entries. Default 10000. */
  readonly takeoverMs?: Numeric;
  /**
   * How to read entries that are not CloudEvents. By default the id is the entry's id, the event type is its field
   * `type` or else the stream's name, and the source is the stream's name.
   */
  readonly plainJson?: PlainJsonReaders<RedisStreamPlainDelivery>;
  /** Sets the tenant and priority of CloudEvents. By default each keeps those that it was sent with. */
  readonly cloudEvents?: CloudEventReaders;
}

const readFields = object({
  ...connectionFields,
  ...feedFields,
  group: text(512),
  stream: optional(text(512), DEFAULT_STREAM),
  declare: optional(boolean, true),
  unreadableStream: optional(text(4096)),
  takeoverMs: optional(integer(100, 3_600_000), 10_000),
  plainJson: plainJsonReaders<RedisStreamPlainDelivery>(),
  cloudEvents: readCloudEventReaders,
});

export type ConsumerSettings = Readonly<ReturnType<typeof readFields> & { unreadableStream: string }>;

const readSettings: Reader<ConsumerSettings> = (value, path) => {
  const fields = readFields(value, path);
  const { stream, group, unreadableStream = `${stream}:${group}:unreadable` } = fields;
  if (unreadableStream === stream)
    refuse(`${path}.unreadableStream`, unreadableStream, 'another stream than the one consumed');
  return { ...fields, unreadableStream };
};

export function readConsumerOptions(options: unknown): ConsumerSettings {
  return readOptions(readSettings, options, 'RedisStreamConsumer');
}
