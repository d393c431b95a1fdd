import { kafkaClient, kafkaProducer, kinesisClient, pubSubClient, type WithClient } from './clients.js';
import type { End, Transport } from './transport.js';
import { webhookSource } from './webhook-consumer.js';

const OURS = 'event-forge';
const PLAIN_JSON = ['plainJson.*'];

/* eslint-disable @typescript-eslint/explicit-function-return-type -- each would only repeat its import */
const rabbitmq = () => import('../../../../transports/rabbitmq/src/index.js');
const nats = () => import('../../../../transports/nats/src/index.js');
const redis = () => import('../../../../transports/redis/src/index.js');
const bullmq = () => import('../../../../transports/bullmq/src/index.js');
const webhook = () => import('../../../../transports/webhook/src/index.js');
const kafka = () => import('../../../../transports/kafka/src/index.js');
const kinesis = () => import('../../../../transports/kinesis/src/index.js');
const pubsub = () => import('../../../../transports/pubsub/src/index.js');
/* eslint-enable @typescript-eslint/explicit-function-return-type */

function end<Made>(address: End['address'], functions: readonly string[], make: End<Made>['make']): End<Made> {
  return { address, functions, make };
}

/** Every transport that can be built from plain data. None is loaded until a pipeline needs it. */
export const TRANSPORTS: Readonly<Record<string, Transport>> = {
  rabbitmq: {
    drivers: ['amqplib'],
    protocol: 'amqp',
    publisher: end(
      ['exchange', OURS],
      ['routingKey', 'exchangeFor'],
      async (options) => new (await rabbitmq()).RabbitMQPublisher(options),
    ),
    consumer: end(['queue'], PLAIN_JSON, async (options) => new (await rabbitmq()).RabbitMQConsumer(options)),
  },
  nats: {
    drivers: ['@nats-io/transport-node', '@nats-io/jetstream'],
    protocol: 'nats',
    publisher: end(['stream', OURS], ['subject'], async (options) => new (await nats()).NatsPublisher(options)),
    consumer: end(['stream', OURS], PLAIN_JSON, async (options) => new (await nats()).NatsConsumer(options)),
  },
  redis: {
    drivers: ['ioredis'],
    protocol: 'redis',
    publisher: end(
      ['stream', OURS],
      ['streamFor'],
      async (options) => new (await redis()).RedisStreamPublisher(options),
    ),
    consumer: end(['stream', OURS], PLAIN_JSON, async (options) => new (await redis()).RedisStreamConsumer(options)),
  },
  bullmq: {
    drivers: ['ioredis', 'bullmq'],
    protocol: 'redis',
    envelope: 'payload',
    publisher: end(['queue', OURS], ['jobName'], async (options) => new (await bullmq()).BullMQPublisher(options)),
  },
  webhook: {
    drivers: [],
    protocol: 'http',
    envelope: 'data',
    publisher: end(undefined, [], async (options) => new (await webhook()).WebhookPublisher(options)),
    consumer: end(undefined, ['sources.*.eventType', 'sources.*.key'], webhookSource),
  },
  kafka: {
    drivers: ['kafkajs'],
    protocol: 'kafka',
    publisher: end(['topic'], ['topicFor', 'recordKey'], async ({ client, ...options }: WithClient, context) => {
      const producer = await kafkaProducer(client, context);
      return new (await kafka()).KafkaPublisher({ producer, ...options } as never);
    }),
    consumer: end(
      ['topics'],
      PLAIN_JSON,
      async (options: WithClient, context) =>
        new (await kafka()).KafkaConsumer({ ...options, client: await kafkaClient(options.client, context) } as never),
    ),
  },
  kinesis: {
    drivers: ['@aws-sdk/client-kinesis'],
    protocol: 'kinesis',
    envelope: 'data',
    publisher: end(
      ['stream'],
      ['streamFor'],
      async (options: WithClient, context) =>
        new (await kinesis()).KinesisPublisher({
          ...options,
          client: await kinesisClient(options.client, context),
        } as never),
    ),
  },
  pubsub: {
    drivers: ['@google-cloud/pubsub'],
    protocol: 'googlepubsub',
    publisher: end(
      ['topic'],
      ['topicFor'],
      async (options: WithClient, context) =>
        new (await pubsub()).PubSubPublisher({
          ...options,
          client: await pubSubClient(options.client, context),
        } as never),
    ),
    consumer: end(
      ['subscription'],
      PLAIN_JSON,
      async (options: WithClient, context) =>
        new (await pubsub()).PubSubConsumer({
          ...options,
          client: await pubSubClient(options.client, context),
        } as never),
    ),
  },
};
