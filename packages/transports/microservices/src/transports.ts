import { ClientKafka, ClientRMQ, RmqRecord, type KafkaOptions, type RmqOptions } from '@nestjs/microservices';
import type { OutboxMessage } from '../../../core/src/index.js';
import { STRUCTURED_CONTENT_TYPE } from '../../../kit/src/internal.js';
import type { Client } from './publisher.options.js';

/** What differs between Nest's transports. */
export interface Transport {
  /** Why a completed `emit` does not mean that the message is safe, if it does not. */
  readonly emitRisk: string | undefined;
  /** What to hand the client, so that the receiver's payload is `event`. */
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
    // Nest sends transient messages by default. Only its own serializer is sure to know a record.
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
  // Protected in Nest, which offers no other way to learn how a client is set up.
  const { options } = client as { options?: object };
  const transportWith = client instanceof ClientRMQ ? rabbitMQ : client instanceof ClientKafka ? kafka : undefined;
  if (transportWith) {
    return options ? transportWith(options) : { ...transportWith({}), emitRisk: 'its options cannot be read' };
  }
  return { emitRisk: 'only the RabbitMQ and Kafka clients wait for an acknowledgement', wrap: (event) => event };
}
