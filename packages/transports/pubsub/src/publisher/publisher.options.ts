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

/** What `PubSubPublisher` takes. */
export interface PubSubPublisherOptions {
  /** A `PubSub`, which stays yours to close. Order holds only if all replicas use one regional `apiEndpoint`. */
  readonly client: PubSubClient;
  /** A topic of the client's project, or `projects/…/topics/…`. */
  readonly topic: string;
  /** Chooses another topic for a message; `undefined` leaves it to `topic`. */
  readonly topicFor?: PerMessage<string | undefined>;
  /** The CloudEvents source: the same on every replica, since receivers know a repeat by it. Default `event-forge`. */
  readonly source?: string;
  /** The longest wait for one request. Default 20000. */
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
