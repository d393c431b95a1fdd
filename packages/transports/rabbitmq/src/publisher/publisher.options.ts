import type { Flag, PerMessage } from '../../../../core/src/index.js';
import {
  boolean,
  callable,
  DEFAULT_SOURCE,
  object,
  optional,
  readOptions,
  readSource,
} from '../../../../kit/src/internal.js';
import {
  connectionFields,
  DEFAULT_EXCHANGE,
  readBrokerNameOrEmpty,
  type ConnectionOptions,
} from '../broker/connection.options.js';

/** What `RabbitMQPublisher` takes. */
export interface RabbitMQPublisherOptions extends ConnectionOptions {
  /** Default `event-forge`. `''` is the broker's default exchange, where the routing key names a queue. */
  readonly exchange?: string;
  /** Whether to declare `exchange`, as a durable topic exchange, if it is missing. Default true. */
  readonly declare?: Flag;
  /** Chooses another exchange for a message; `undefined` leaves it to `exchange`. These are never declared. */
  readonly exchangeFor?: PerMessage<string | undefined>;
  /** Chooses a message's routing key; `undefined` leaves it the event type. */
  readonly routingKey?: PerMessage<string | undefined>;
  /** The CloudEvents source: the same on every replica, since receivers know a repeat by it. Default `event-forge`. */
  readonly source?: string;
}

const readSettings = object({
  ...connectionFields,
  exchange: optional(readBrokerNameOrEmpty, DEFAULT_EXCHANGE),
  declare: optional(boolean, true),
  exchangeFor: optional(callable<PerMessage<string | undefined>>()),
  routingKey: optional(callable<PerMessage<string | undefined>>()),
  source: optional(readSource, DEFAULT_SOURCE),
});

export type PublisherSettings = Readonly<ReturnType<typeof readSettings>>;

export function readPublisherOptions(options: unknown): PublisherSettings {
  return readOptions(readSettings, options, 'RabbitMQPublisher');
}
