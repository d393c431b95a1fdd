import type { Flag, Numeric, PlainJsonReaders } from '../../../../core/src/index.js';
import {
  boolean,
  feedFields,
  object,
  optional,
  plainJsonReaders,
  readOptions,
  readRequestTimeout,
  type FeedOptions,
  type Reader,
} from '../../../../kit/src/internal.js';
import { readClient, readSubscription, readTopic, type PubSubClient } from '../client.js';
import type { PubSubPlainDelivery } from './read-message.js';

/** What `PubSubConsumer` takes. */
export interface PubSubConsumerOptions extends FeedOptions {
  /** A `PubSub`, which stays yours to close. */
  readonly client: PubSubClient;
  /** A pull subscription with message ordering: one for each service, shared by its replicas. */
  readonly subscription: string;
  /** Keeps messages that cannot be read or that the inbox refuses. Default: `subscription` with `.unreadable` added. */
  readonly unreadableTopic?: string;
  /** Whether to create a missing side topic, and a subscription of the same name if it has none. Default true. */
  readonly declare?: Flag;
  /** The longest wait for one request. Default 20000. */
  readonly timeoutMs?: Numeric;
  /** By default Pub/Sub's id is the id, the subscription the type and source, and the ordering key the key. */
  readonly plainJson?: PlainJsonReaders<PubSubPlainDelivery>;
}

const readFields = object({
  client: readClient,
  subscription: readSubscription,
  unreadableTopic: optional(readTopic),
  declare: optional(boolean, true),
  ...feedFields,
  timeoutMs: readRequestTimeout,
  plainJson: plainJsonReaders<PubSubPlainDelivery>(),
});

export type ConsumerSettings = Readonly<ReturnType<typeof readFields> & { unreadableTopic: string }>;

const readSettings: Reader<ConsumerSettings> = (value, path) => {
  const fields = readFields(value, path);
  const unreadableTopic =
    fields.unreadableTopic ?? `${fields.subscription.replace('/subscriptions/', '/topics/')}.unreadable`;
  return { ...fields, unreadableTopic: readTopic(unreadableTopic, `${path}.unreadableTopic`) };
};

export function readConsumerOptions(options: unknown): ConsumerSettings {
  return readOptions(readSettings, options, 'PubSubConsumer');
}
