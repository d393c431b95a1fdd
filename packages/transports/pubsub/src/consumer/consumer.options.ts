import type { CloudEventReaders, Flag, Numeric, PlainJsonReaders } from '../../../../core/src/index.js';
import {
  boolean,
  feedFields,
  object,
  optional,
  plainJsonReaders,
  readCloudEventReaders,
  readOptions,
  readRequestTimeout,
  type FeedOptions,
  type Reader,
} from '../../../../kit/src/internal.js';
import { readClient, readSubscription, readTopic, type PubSubClient } from '../client.js';
import type { PubSubPlainDelivery } from './read-message.js';

/** The options of `PubSubConsumer`. */
export interface PubSubConsumerOptions extends FeedOptions {
  /** A `PubSub` client, which the consumer never closes. */
  readonly client: PubSubClient;
  /** The name of a pull subscription with message ordering. Use one for each service, shared by its replicas. */
  readonly subscription: string;
  /**
   * The topic that keeps the messages which cannot be read, or which the inbox refuses. Default
   * `<subscription>.unreadable`.
   */
  readonly unreadableTopic?: string;
  /**
   * Whether to create `unreadableTopic` if it is missing, and a subscription of the same name if it has none. Default
   * true.
   */
  readonly declare?: Flag;
  /** How long to wait for one request. Default 20000. */
  readonly timeoutMs?: Numeric;
  /**
   * How to read JSON messages that are not CloudEvents. By default the id is Pub/Sub's message id, the event type and
   * the source are the subscription's name, and the key is the ordering key.
   */
  readonly plainJson?: PlainJsonReaders<PubSubPlainDelivery>;
  /** Sets the tenant and priority of CloudEvents. By default each keeps those that it was sent with. */
  readonly cloudEvents?: CloudEventReaders;
}

const readFields = object({
  client: readClient,
  subscription: readSubscription,
  unreadableTopic: optional(readTopic),
  declare: optional(boolean, true),
  ...feedFields,
  timeoutMs: readRequestTimeout,
  plainJson: plainJsonReaders<PubSubPlainDelivery>(),
  cloudEvents: readCloudEventReaders,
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
