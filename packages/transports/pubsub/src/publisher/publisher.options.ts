import type { Numeric, PerMessage } from '../../../../core/src/index.js';
import {
  callable,
  DEFAULT_SOURCE,
  object,
  optional,
  readOptions,
  readRequestTimeout,
  readSource,
} from '../../../../kit/src/internal.js';
import { readClient, readTopic, type PubSubClient } from '../client.js';

/** The options of `PubSubPublisher`. */
export interface PubSubPublisherOptions {
  /**
   * A `PubSub` client, which the publisher never closes. Order is kept only if all replicas use the same regional
   * `apiEndpoint`.
   */
  readonly client: PubSubClient;
  /** The name of a topic in the client's project, or a full path: `projects/…/topics/…`. */
  readonly topic: string;
  /** Chooses the topic for a message. Return `undefined` to use `topic`. */
  readonly topicFor?: PerMessage<string | undefined>;
  /**
   * The CloudEvents `source`, which names your service. Use the same one on every replica, because receivers recognise
   * a duplicate by it. Default `event-forge`.
   */
  readonly source?: string;
  /** How long to wait for one request. Default 20000. */
  readonly timeoutMs?: Numeric;
}

const readSettings = object({
  client: readClient,
  topic: readTopic,
  topicFor: optional(callable<PerMessage<string | undefined>>()),
  source: optional(readSource, DEFAULT_SOURCE),
  timeoutMs: readRequestTimeout,
});

export type PublisherSettings = Readonly<ReturnType<typeof readSettings>>;

export function readPublisherOptions(options: unknown): PublisherSettings {
  return readOptions(readSettings, options, 'PubSubPublisher');
}
