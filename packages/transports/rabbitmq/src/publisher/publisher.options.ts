import type { Flag, PerMessage } from '../../../../core/src/index.js';
import {
  boolean,
  callable,
  DEFAULT_SOURCE,
  MAX_NAME_BYTES,
  object,
  optional,
  readOptions,
  readSource,
  text,
  zeroOrMore,
} from '../../../../kit/src/internal.js';
import {
  connectionFields,
  DEFAULT_EXCHANGE,
  readBrokerNameOrEmpty,
  type ConnectionOptions,
} from '../broker/connection.options.js';

/** The options of `RabbitMQPublisher`. */
export interface RabbitMQPublisherOptions extends ConnectionOptions {
  /**
   * The exchange to publish to. Default `event-forge`. With `''`, the broker's default exchange, the routing key names
   * a queue.
   */
  readonly exchange?: string;
  /** Whether to declare `exchange`, as a durable topic exchange, if it is missing. Default true. */
  readonly declare?: Flag;
  /** Chooses the exchange for a message. Return `undefined` to use `exchange`. Other exchanges are never declared. */
  readonly exchangeFor?: PerMessage<string | undefined>;
  /** Chooses a message's routing key. Return `undefined` to use the event type. */
  readonly routingKey?: PerMessage<string | undefined>;
  /**
   * The event types that may have no subscriber, as patterns in which `*` stands for any text. If no queue is bound for
   * such a message, the broker discards it and it counts as delivered. By default the attempt fails instead, and later
   * messages with the same key wait.
   */
  readonly allowUnroutable?: string | readonly string[];
  /**
   * The CloudEvents `source`, which names your service. Use the same one on every replica, because receivers recognise
   * a duplicate by it. Default `event-forge`.
   */
  readonly source?: string;
}

const readSettings = object({
  ...connectionFields,
  exchange: optional(readBrokerNameOrEmpty, DEFAULT_EXCHANGE),
  declare: optional(boolean, true),
  exchangeFor: optional(callable<PerMessage<string | undefined>>()),
  routingKey: optional(callable<PerMessage<string | undefined>>()),
  allowUnroutable: optional(zeroOrMore(text(MAX_NAME_BYTES)), []),
  source: optional(readSource, DEFAULT_SOURCE),
});

export type PublisherSettings = Readonly<ReturnType<typeof readSettings>>;

export function readPublisherOptions(options: unknown): PublisherSettings {
  return readOptions(readSettings, options, 'RabbitMQPublisher');
}
