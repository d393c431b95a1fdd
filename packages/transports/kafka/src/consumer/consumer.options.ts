import type { Numeric, PlainJsonReaders } from '../../../../core/src/index.js';
import {
  feedFields,
  implementing,
  integer,
  isRecord,
  object,
  oneOrMore,
  optional,
  plainJsonReaders,
  readOptions,
  refuse,
  text,
  type FeedOptions,
  type Reader,
} from '../../../../kit/src/internal.js';
import { readTopic, type KafkaClient } from '../client.js';
import type { KafkaPlainDelivery } from './read-record.js';

/** What `KafkaConsumer` takes. */
export interface KafkaConsumerOptions extends Omit<FeedOptions, 'prefetch'> {
  /** A kafkajs `Kafka`, from which the consumer makes, and closes, its own connections. */
  readonly client: KafkaClient;
  /** One for each service, shared by its replicas. A new group starts at the oldest record. */
  readonly group: string;
  /** A pattern is matched against the topics that exist when the consumer connects. */
  readonly topics: string | RegExp | readonly (string | RegExp)[];
  /** Keeps records that cannot be read or that the inbox refuses. Default: `group` with `.unreadable` added. */
  readonly unreadableTopic?: string;
  /** Further options of `kafka.consumer()`, such as `sessionTimeout`. */
  readonly consumerConfig?: object;
  /** The most partitions that are written to the inbox at once. Default 4. */
  readonly concurrency?: Numeric;
  /** By default a record's place in its partition is the id, its topic the type and source, and its key the key. */
  readonly plainJson?: PlainJsonReaders<KafkaPlainDelivery>;
}

// With the flag g or y, a pattern would skip topics as kafkajs tests one after another.
const readTopicOrPattern: Reader<string | RegExp> = (value, path) =>
  value instanceof RegExp ? new RegExp(value, value.flags.replace(/[gy]/g, '')) : readTopic(value, path);

const readConfig: Reader<Record<string, unknown>> = (value, path) =>
  isRecord(value) && !('groupId' in value) ? value : refuse(path, value, "kafkajs's consumer options, without groupId");

const readFields = object({
  client: implementing<KafkaClient>('a Kafka from kafkajs', 'consumer', 'producer'),
  group: text(255),
  topics: oneOrMore(readTopicOrPattern),
  unreadableTopic: optional(readTopic),
  consumerConfig: optional<Record<string, unknown>, Record<string, unknown>>(readConfig, {}),
  concurrency: optional(integer(1, 1000), 4),
  batchSize: feedFields.batchSize,
  batchBytes: feedFields.batchBytes,
  plainJson: plainJsonReaders<KafkaPlainDelivery>(),
});

export type ConsumerSettings = Readonly<ReturnType<typeof readFields> & { unreadableTopic: string }>;

const readSettings: Reader<ConsumerSettings> = (value, path) => {
  const fields = readFields(value, path);
  const unreadableTopic = readTopic(fields.unreadableTopic ?? `${fields.group}.unreadable`, `${path}.unreadableTopic`);
  if (
    fields.topics.some((topic) => (typeof topic === 'string' ? topic === unreadableTopic : topic.test(unreadableTopic)))
  ) {
    refuse(`${path}.unreadableTopic`, unreadableTopic, 'a topic that is not among those consumed');
  }
  return { ...fields, unreadableTopic };
};

export function readConsumerOptions(options: unknown): ConsumerSettings {
  return readOptions(readSettings, options, 'KafkaConsumer');
}
