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

/** What `KafkaPublisher` takes. */
export interface KafkaPublisherOptions {
  /** As from `kafka.producer()`. The publisher connects it. */
  readonly producer: KafkaProducer;
  /** Where messages go, unless `topicFor` chooses another. */
  readonly topic: string;
  /** Chooses another topic for a message; `undefined` leaves it to `topic`. */
  readonly topicFor?: PerMessage<string | undefined>;
  /**
   * Chooses the record key; `undefined` leaves it the metadata `compaction-key`, or else the message's key. Kafka
   * orders by this key, so messages of one key with different record keys need `partitionByMessageKey`.
   */
  readonly recordKey?: PerMessage<string | Buffer | null | undefined>;
  /** Which messages go without a value. `true`: those with a `null` payload or the metadata `change: delete`. */
  readonly tombstone?: Flag | PerMessage<boolean>;
  /** The CloudEvents source: the same on every replica, since receivers know a repeat by it. Default `event-forge`. */
  readonly source?: string;
  /** One of kafkajs's `CompressionTypes`. Default: none. */
  readonly compression?: Numeric;
  /** The most bytes in one send, unless it is a single message. Default 1000000. */
  readonly maxRequestBytes?: Numeric;
  /** The longest wait for one send, the producer's retries included. Default 20000. */
  readonly timeoutMs?: Numeric;
  /** Set it to false if other code uses the producer too. Default true. */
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
