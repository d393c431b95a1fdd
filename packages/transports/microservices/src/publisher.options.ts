import type { ClientProxy } from '@nestjs/microservices';
import type { Flag, Numeric, PerMessage } from '../../../core/src/index.js';
import {
  boolean,
  callable,
  DEFAULT_SOURCE,
  implementing,
  integer,
  object,
  oneOf,
  optional,
  readInterval,
  readSource,
  refuse,
  type Reader,
} from '../../../kit/src/internal.js';

export type Client = Pick<ClientProxy, 'connect' | 'emit' | 'send'>;

/** The options of `ClientProxyPublisher`. */
export interface ClientProxyPublisherOptions {
  /** A client from `ClientsModule` or `ClientProxyFactory`. The publisher never closes it. */
  readonly client: Client;
  /**
   * How messages are sent. With `emit` (the default), they go to an `@EventPattern` and the broker acknowledges them,
   * which only RabbitMQ and Kafka do. With `send`, they go to a `@MessagePattern` and the handler's reply is the
   * acknowledgement, on any transport.
   */
  readonly mode?: 'emit' | 'send';
  /** Allows `emit` on a client that gets no acknowledgement. A lost message then counts as delivered. Default false. */
  readonly allowUnacknowledged?: Flag;
  /** Chooses a message's pattern. Return `undefined` to use the event type. */
  readonly pattern?: PerMessage<string | object | undefined>;
  /**
   * The CloudEvents `source`, which names your service. Use the same one on every replica, because receivers recognise
   * a duplicate by it. Default `event-forge`.
   */
  readonly source?: string;
  /**
   * How long to wait for the connection and the acknowledgement together. Keep it below the outbox's `timeoutMs`.
   * Default 10000.
   */
  readonly timeoutMs?: Numeric;
  /**
   * The limit on an event's size. A larger message becomes a dead letter. The default is 15 MiB, because Nest's
   * RabbitMQ server discards anything over 16 MiB.
   */
  readonly maxMessageBytes?: Numeric;
}

/** Validates a pattern. A promise is refused: Nest would send it as `{}`, and the receiver would discard the event. */
export const readPattern: Reader<unknown> = (value, path) =>
  /^\[object (?:String|Number|Object|Array)]$/.test(Object.prototype.toString.call(value))
    ? value
    : refuse(path, value, 'a string or a plain object');

export const readPublisherOptions = object({
  client: implementing<Client>('a ClientProxy', 'connect', 'emit', 'send'),
  mode: optional(oneOf('emit', 'send'), 'emit' as const),
  allowUnacknowledged: optional(boolean, false),
  pattern: optional(callable<PerMessage<string | object | undefined>>()),
  source: optional(readSource, DEFAULT_SOURCE),
  timeoutMs: optional(readInterval, 10_000),
  maxMessageBytes: optional(integer(1, 2 ** 28), 15 * 2 ** 20),
});
