import type { Driver } from '../../packages/core/src/drivers/supported-versions.js';

/**
 * The suites that put each driver to work. They have to use it in Jest's own process, since a program that a test
 * starts loads this checkout's version.
 */
export const SUITES: Readonly<Record<Driver, readonly string[]>> = {
  '@aws-sdk/client-kinesis': ['packages/kinesis/src/kinesis.spec.ts'],
  '@google-cloud/pubsub': ['packages/pubsub/src/pubsub.spec.ts'],
  '@jmespath-community/jmespath': ['packages/cli/src/relay/shaping/shape.spec.ts'],
  '@nats-io/jetstream': ['packages/nats/src/consumer/nats.consumer.spec.ts'],
  '@nats-io/transport-node': ['packages/nats/src/publisher/nats.publisher.spec.ts'],
  '@nestjs/microservices': ['packages/microservices/src/client-proxy.publisher.spec.ts'],
  '@nestjs/terminus': ['packages/health/src/health.spec.ts'],
  '@opentelemetry/api': ['packages/opentelemetry/src/open-telemetry.spec.ts'],
  amqplib: ['packages/rabbitmq/src/publisher/contract.spec.ts', 'packages/rabbitmq/src/end-to-end.spec.ts'],
  bullmq: ['packages/bullmq/src/bullmq.publisher.spec.ts'],
  'drizzle-orm': ['packages/drizzle/src/transactions.spec.ts'],
  ioredis: ['packages/redis/src/stream/redis-stream.spec.ts', 'test/contract/redis.spec.ts'],
  kafkajs: ['packages/kafka/src/kafka.spec.ts'],
  knex: ['packages/knex/src/transactions.spec.ts'],
  kysely: ['packages/kysely/src/transactions.spec.ts'],
  mysql2: ['packages/mysql/src/transactions.spec.ts'],
  pg: ['packages/postgres/src/transactions.spec.ts'],
  'prom-client': ['packages/prometheus/src/prometheus.spec.ts'],
  typeorm: ['packages/typeorm/src/transactions.spec.ts', 'packages/typeorm/src/entities/emit-changes.spec.ts'],
};
