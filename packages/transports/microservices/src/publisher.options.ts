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

/** What `ClientProxyPublisher` takes. */
export interface ClientProxyPublisherOptions {
  /** From `ClientsModule` or `ClientProxyFactory`. Its owner closes it. */
  readonly client: Client;
  /**
   * - `emit` (default), for an `@EventPattern`: the broker acknowledges, which only RabbitMQ and Kafka do.
   * - `send`, for a `@MessagePattern`: the handler's reply acknowledges, on any transport.
   */
  readonly mode?: 'emit' | 'send';
  /** Accepts an `emit` that nothing acknowledges. A message can then be lost, and count as delivered. Default false. */
  readonly allowUnacknowledged?: Flag;
  /** Chooses a message's pattern; `undefined` leaves it the event type. */
  readonly pattern?: PerMessage<string | object | undefined>;
  /** The CloudEvents source: the same on every replica, since receivers know a repeat by it. Default `event-forge`. */
  readonly source?: string;
  /** The longest wait for a connection and an acknowledgement. Keep it below the outbox's `timeoutMs`. Default 10000. */
  readonly timeoutMs?: Numeric;
  /** A larger event is a dead letter. Default 15 MiB: Nest's RabbitMQ server discards what is over 16 MiB. */
  readonly maxMessageBytes?: Numeric;
}

/** Nest would send the promise of an async function as the pattern `{}`, and the receiver would discard the event. */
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
