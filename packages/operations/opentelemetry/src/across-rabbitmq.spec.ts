import { expect, it } from '@jest/globals';
import { Controller, Inject, Injectable, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { connect } from 'amqplib';
import { InboxHandler, InboxOutboxModule, InboxService, OutboxService } from 'event-forge';
import { PostgresInboxRepository, PostgresOutboxRepository } from 'event-forge/postgres';
import { RabbitMQConsumer, RabbitMQPublisher } from 'event-forge/rabbitmq';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import pg from 'pg';
import {
  createTestDatabase,
  describeWithRabbitMQ,
  rabbitMQUrl,
  until,
} from '../../../../libs/test-support/src/index.js';
import { useTracing } from '../test/tracing.fixture.js';
import { openTelemetry } from './index.js';

const { spans, inSpan } = useTracing();

@Controller()
class Orders {
  constructor(@Inject(OutboxService) private readonly outbox: OutboxService) {}

  @Post('orders')
  place() {
    return this.outbox.withTransaction(() => this.outbox.createMessage({ eventType: 'order.placed', payload: {} }));
  }
}

@Injectable()
class Billing {
  @InboxHandler({ eventType: 'order.placed' })
  charge() {
    return inSpan('charge', async () => {});
  }
}

describeWithRabbitMQ('across RabbitMQ', () => {
  it('one trace leads from the HTTP request to the handler', async () => {
    const database = await createTestDatabase();
    const pool = new pg.Pool({ connectionString: database.url });
    const name = `traces-${randomUUID()}`;
    const broker = { url: rabbitMQUrl(), exchange: name };
    @Module({
      imports: [
        InboxOutboxModule.forRoot({
          outbox: { repository: new PostgresOutboxRepository(pool) },
          publisher: new RabbitMQPublisher(broker),
          inbox: {
            repository: new PostgresInboxRepository(pool),
            consumers: [new RabbitMQConsumer({ ...broker, queue: name, bindings: ['#'] })],
          },
          telemetry: openTelemetry(),
        }),
      ],
      controllers: [Orders],
      providers: [Billing],
    })
    class Shop {}
    const app = await NestFactory.create(Shop, { logger: false, abortOnError: false });
    // The server span that an HTTP instrumentation makes. Those patch modules as they load, which Jest does not allow.
    app.use((_: unknown, response: any, next: () => void) => {
      void inSpan('POST /orders', () => Promise.all([once(response, 'finish'), Promise.resolve().then(next)]));
    });
    try {
      await app.listen(0, '127.0.0.1');
      await until(() => app.get(InboxService).pollingStatus().unavailable.length === 0);
      const response = await fetch(`${await app.getUrl()}/orders`, { method: 'POST' });
      const { id } = (await response.json()) as { id: string };
      await until(() => spans().length === 6);

      const names = new Map(spans().map((span) => [span.spanContext().spanId, span.name]));
      const parents = spans().map((span) => [span.name, names.get(span.parentSpanContext?.spanId ?? '')]);
      expect(Object.fromEntries(parents)).toEqual({
        'POST /orders': undefined,
        'create outbox:default': 'POST /orders',
        'send default': 'create outbox:default',
        'receive inbox:default': 'create outbox:default',
        'process inbox:default': 'create outbox:default',
        charge: 'process inbox:default',
      });
      expect(new Set(spans().map((span) => span.spanContext().traceId)).size).toBe(1);
      expect(spans('process')[0]?.attributes).toMatchObject({
        'messaging.message.id': id,
        'messaging.destination.subscription.name': 'Billing.charge',
      });
    } finally {
      await app.close();
      await pool.end();
      await database.drop();
      const connection = await connect(broker.url);
      const channel = await connection.createChannel();
      for (const queue of [name, `${name}.unreadable`]) await channel.deleteQueue(queue);
      await channel.deleteExchange(name);
      await connection.close();
    }
  });
});
