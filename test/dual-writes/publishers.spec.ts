import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { EMPTY } from 'rxjs';
import { DualWriteError, OutboxService, type Publisher } from '../../packages/core/src/index.js';
import { InMemoryOutboxRepository, RecordingPublisher } from '../../packages/testing/src/index.js';
import { KinesisPublisher } from '../../packages/transports/kinesis/src/index.js';
import { ClientProxyPublisher } from '../../packages/transports/microservices/src/index.js';
import { RabbitMQPublisher } from '../../packages/transports/rabbitmq/src/index.js';
import { RedisStreamPublisher } from '../../packages/transports/redis/src/index.js';
import { order, recordingLogger, startServer } from './scene.fixture.js';

let server: Awaited<ReturnType<typeof startServer>>;
beforeAll(async () => void (server = await startServer()));
afterAll(() => server.close());

const urlFor = (scheme: string) => server.origin.replace('http', scheme);
const client: any = { connect: async () => {}, emit: () => EMPTY, send: () => EMPTY, close() {} };
const message = {
  ...order,
  id: '1',
  key: null,
  metadata: {},
  priority: 0,
  destination: 'default',
  createdAt: new Date(),
};

// Redis stands for the publishers on LinkedPublisher, and Kinesis for those on RequestSender.
const publishers: Record<string, () => Publisher> = {
  RecordingPublisher: () => new RecordingPublisher(),
  RabbitMQPublisher: () => new RabbitMQPublisher({ url: urlFor('amqp'), exchange: 'shop' }),
  RedisStreamPublisher: () => new RedisStreamPublisher({ url: urlFor('redis'), stream: 'shop' }),
  KinesisPublisher: () => new KinesisPublisher({ client: { putRecord() {}, putRecords() {} } as any, stream: 'shop' }),
  ClientProxyPublisher: () => new ClientProxyPublisher({ client, mode: 'send' }),
};

it.each(Object.keys(publishers))('a direct call of %s is reported, even one that fails', async (name) => {
  const publisher = publishers[name]!();
  const { logs, logger } = recordingLogger();
  const outbox = new OutboxService({
    repository: new InMemoryOutboxRepository(),
    publisher,
    logger,
    detectDualWrites: 'error',
  });
  const context = { attempt: 1, signal: AbortSignal.abort() };
  const publish = async () => publisher.publish(message, context);
  await expect(outbox.withTransaction(() => publish().catch(() => undefined))).rejects.toThrow(DualWriteError);
  await outbox.close();
  await publisher.close?.();
  expect(logs).toEqual([expect.stringMatching(/A publisher was called directly at \S+publishers\.spec\.ts/)]);
});
