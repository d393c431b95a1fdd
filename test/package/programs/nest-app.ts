// A user's Nest app: a sign-up earns one welcome although its handler fails once, and a rolled-back one none.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { InboxHandler, InboxOutboxModule, InboxService, OutboxService } from 'event-forge';
import type { HandlerContext, InboxMessage, OutboxMessage } from 'event-forge';
import { EventForgeHealthModule, OutboxHealthIndicator } from 'event-forge/health';
import { Recurring, type Tick } from 'event-forge/recurring';
import { TypeOrmInboxRepository, TypeOrmOutboxRepository } from 'event-forge/typeorm';
import { DataSource, type EntityManager } from 'typeorm';

const url = process.env.DATABASE_URL ?? '';
const type = url.startsWith('mysql:') ? 'mysql' : 'postgres';

@Injectable()
class InProcessPublisher {
  constructor(private readonly inbox: InboxService) {}

  async publish({ id, eventType, payload }: OutboxMessage) {
    await this.inbox.receiveMessage({ messageId: id, source: 'accounts', eventType, payload });
  }
}

@Injectable()
class Greeter {
  @InboxHandler({ eventType: 'user.*' })
  async welcome({ payload }: InboxMessage<{ name: string }>, { transaction, attempt }: HandlerContext<EntityManager>) {
    const values = type === 'mysql' ? '?, ?' : '$1, $2';
    await transaction.query(`insert into welcomes values (${values})`, [payload.name, attempt]);
    if (attempt === 1) throw new Error('mail server busy');
  }
}

@Injectable()
class Clock {
  readonly ticks: Date[] = [];

  @Recurring({ name: 'clock', cron: '* * * * * *' })
  note({ scheduledAt }: Tick) {
    this.ticks.push(scheduledAt);
  }
}

@Module({
  imports: [
    TypeOrmModule.forRoot({ type, url }),
    InboxOutboxModule.forRoot({
      outbox: { repository: TypeOrmOutboxRepository },
      inbox: {
        repository: TypeOrmInboxRepository,
        config: { enableRetry: true, retryPollingInterval: 50, backoffBaseSeconds: 0.05 },
      },
      publisher: InProcessPublisher,
    }),
    EventForgeHealthModule,
  ],
  providers: [Greeter, Clock],
})
class AppModule {}

async function main() {
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'], abortOnError: false });
  const database = app.get(DataSource);
  const outbox = app.get(OutboxService);
  await database.query('create table welcomes (name text, attempt int)');
  const welcomes = () => database.query<unknown[]>('select name, attempt from welcomes');

  const join = (name: string, manager: EntityManager) =>
    outbox.createMessage({ eventType: 'user.joined', key: 'users', payload: { name } }, manager);
  const abandoned = database.transaction(async (manager) => {
    await join('rolled-back', manager);
    throw new Error('sign-up cancelled');
  });
  await assert.rejects(abandoned, /sign-up cancelled/);
  await database.transaction((manager) => join('committed', manager));

  while ((await welcomes()).length === 0) await sleep(20);
  assert.deepEqual(await welcomes(), [{ name: 'committed', attempt: 2 }]);

  while (app.get(Clock).ticks.length === 0) await sleep(20);

  const health = await app.get(OutboxHealthIndicator).isHealthy('outbox');
  assert.equal(health.outbox?.status, 'up');
  await app.close();
}

// No top-level await: this file is also compiled as CommonJS.
void main();
