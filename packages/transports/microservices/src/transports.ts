import { ClientKafka, ClientRMQ, RmqRecord, type KafkaOptions, type RmqOptions } from '@nestjs/microservices';
import type { OutboxMessage } from '../../../core/src/index.js';
import { STRUCTURED_CONTENT_TYPE } from '../../../kit/src/internal.js';
import type { Client } from './publisher.options.js';

/** What differs between Nest's transports. */
export interface Transport {
  /** How a message could be lost even though `emit` has completed. Undefined if it cannot. */
  readonly emitRisk: string | undefined;
  /** Wraps the event in what the client expects, so that the receiver's payload is `event`. */
  wrap(event: unknown, message: OutboxMessage): unknown;
}

type RabbitMQSettings = NonNullable<RmqOptions['options']>;

function rabbitMQRisk(options: RabbitMQSettings): string | undefined {
  const { wildcards, exchangeType, queue, noAssert, serializer, persistent } = options;
  const queueOptions = (options.queueOptions ?? {}) as { noAssert?: boolean; durable?: boolean; autoDelete?: boolean };
  const unrouted = 'and RabbitMQ confirms a message that reaches no queue';
  if (wildcards === true || exchangeType === 'fanout') return `it publishes to an exchange, ${unrouted}`;
  if (!queue || (noAssert ?? queueOptions.noAssert)) return `it does not declare a named queue, ${unrouted}`;
  if (queueOptions.durable === false || queueOptions.autoDelete) return 'its queue is not durable, or deletes itself';
  return serializer && !persistent ? 'it has a serializer of its own, but not persistent: true' : undefined;
}

function rabbitMQ(options: RabbitMQSettings): Transport {
  return {
    emitRisk: rabbitMQRisk(options),
    // Nest's messages are not persistent by default. An `RmqRecord` changes that, but a custom serializer may not know
    // it.
    wrap: (event) => (options.serializer ? event : new RmqRecord(event, { persistent: true })),
  };
}

function kafka(options: NonNullable<KafkaOptions['options']>): Transport {
  const headers = { 'content-type': STRUCTURED_CONTENT_TYPE };
  return {
    emitRisk: options.send?.acks === 0 ? 'it has acks: 0' : undefined,
    wrap: (value, { key }) => (options.serializer ? value : { key, value, headers }),
  };
}

export function transportOf(client: Client): Transport {
  // `options` is protected, but Nest has no other way to find out how a client is configured.
  const { options } = client as { options?: object };
  const transportWith = client instanceof ClientRMQ ? rabbitMQ : client instanceof ClientKafka ? kafka : undefined;
  if (transportWith) {
    return options ? transportWith(options) : { ...transportWith({}), emitRisk: 'its options cannot be read' };
  }
  return { emitRisk: 'only the RabbitMQ and Kafka clients wait for an acknowledgement', wrap: (event) => event };
}
