import type { Flag, Numeric, PerMessage } from '../../../../core/src/index.js';
import {
  boolean,
  callable,
  DEFAULT_SOURCE,
  implementing,
  integer,
  object,
  optional,
  readOptions,
  readRequestTimeout,
  readSource,
  type Reader,
} from '../../../../kit/src/internal.js';
import { readTopic, type KafkaProducer } from '../client.js';

/** The options of `KafkaPublisher`. */
export interface KafkaPublisherOptions {
  /** A producer from `kafka.producer()`. The publisher connects it. */
  readonly producer: KafkaProducer;
  /** The topic for messages, unless `topicFor` chooses another. */
  readonly topic: string;
  /** Chooses the topic for a message. Return `undefined` to use `topic`. */
  readonly topicFor?: PerMessage<string | undefined>;
  /**
   * Chooses the record key. Return `undefined` for the default: the metadata entry `compaction-key`, or else the
   * message's key. Kafka keeps order by record key, so if the messages of one key get different record keys, use
   * `partitionByMessageKey`.
   */
  readonly recordKey?: PerMessage<string | Buffer | null | undefined>;
  /**
   * Which messages are sent as tombstones, with no value. `true` selects those with a `null` payload or the metadata
   * `change: delete`. Default: none.
   */
  readonly tombstone?: Flag | PerMessage<boolean>;
  /**
   * The CloudEvents `source`, which names your service. Use the same one on every replica, because receivers recognise
   * a duplicate by it. Default `event-forge`.
   */
  readonly source?: string;
  /** One of kafkajs's `CompressionTypes`. Default: none. */
  readonly compression?: Numeric;
  /** The most bytes in one send. A larger message is sent alone. Default 1000000. */
  readonly maxRequestBytes?: Numeric;
  /** How long to wait for one send, including the producer's retries. Default 20000. */
  readonly timeoutMs?: Numeric;
  /**
   * Whether closing the publisher disconnects the producer. Set it to false if other code uses it too. Default true.
   */
  readonly disconnectOnClose?: Flag;
}

const isDeletion: PerMessage<boolean> = (message) => message.metadata.change === 'delete' || message.payload === null;

const readTombstone: Reader<PerMessage<boolean> | undefined> = (value, path) => {
  if (typeof value === 'function') return value as PerMessage<boolean>;
  return boolean(value ?? false, path) ? isDeletion : undefined;
};

const readSettings = object({
  producer: implementing<KafkaProducer>('a producer, as from kafka.producer()', 'connect', 'disconnect', 'send'),
  topic: readTopic,
  topicFor: optional(callable<PerMessage<string | undefined>>()),
  recordKey: optional(callable<PerMessage<unknown>>()),
  tombstone: readTombstone,
  source: optional(readSource, DEFAULT_SOURCE),
  compression: optional(integer(0, 4)),
  maxRequestBytes: optional(integer(1, 2 ** 30), 1_000_000),
  timeoutMs: readRequestTimeout,
  disconnectOnClose: optional(boolean, true),
});

export type PublisherSettings = Readonly<ReturnType<typeof readSettings>>;

export function readPublisherOptions(options: unknown): PublisherSettings {
  return readOptions(readSettings, options, 'KafkaPublisher');
}
