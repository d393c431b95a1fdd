import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { Inject, type Provider } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { RecordingPublisher } from 'event-forge/testing';
import { TypeOrmInboxRepository, TypeOrmOutboxRepository } from 'event-forge/typeorm';
import { DataSource } from 'typeorm';
import { createTestDatabase, until, type TestDatabase } from '../../../../libs/test-support/src/index.js';
import { Order } from '../../../core/test/protobuf.fixture.js';
import { useApps } from '../test/app.fixture.js';
import { Deferrable, InboxHandler, InboxOutboxModule, InboxPublisher, OutboxPublisher } from './index.js';
import { OutboxService, protobufCodec, type Decoded, type InboxMessage } from './index.js';
import type { InboxOutboxModuleOptions } from './index.js';

const boot = useApps();
let database: TestDatabase;

beforeAll(async () => {
  database = await createTestDatabase();
});
afterAll(() => database.drop());

async function start(options: InboxOutboxModuleOptions, ...providers: Provider[]) {
  const boxes = { outbox: { repository: TypeOrmOutboxRepository }, inbox: { repository: TypeOrmInboxRepository } };
  const typeOrm = TypeOrmModule.forRoot({ type: 'postgres', url: database.url });
  const app = await boot({ imports: [typeOrm, InboxOutboxModule.forRoot({ ...boxes, ...options })], providers });
  return { app, outbox: app.get(OutboxService), source: app.get(DataSource) };
}

it('rules and a decorated publisher each get their copy', async () => {
  @OutboxPublisher({ destination: 'mail', eventType: '*.placed' })
  class Mail extends RecordingPublisher {}
  const [publisher, audit] = [new RecordingPublisher(), new RecordingPublisher()];
  const routes = { 'order.*': ['default', 'audit'] };
  const { app, outbox, source } = await start({ publisher, destinations: { audit }, routes }, Mail);
  const { id } = await source.transaction((tx) => outbox.createMessage({ eventType: 'order.placed', payload: 1 }, tx));
  const all = () => [publisher, audit, app.get(Mail)].flatMap(({ messages }) => messages);
  await until(() => all().length === 3);
  expect(all()).toMatchObject(['default', 'audit', 'mail'].map((destination) => ({ id, destination })));
});

it("protobuf reaches the app's own handler in order, with no broker", async () => {
  const seen: InboxMessage<Decoded<Order>>[] = [];
  class Ledger {
    @InboxHandler({ eventType: 'order.paid' })
    book(message: InboxMessage<Decoded<Order>>) {
      seen.push(message);
    }
  }
  const codecs = { 'order.paid': protobufCodec(Order, { schemaVersion: 2 }) };
  const { outbox } = await start({ publisher: InboxPublisher, codecs }, Ledger);
  const inputs = [0n, -1n, 2n ** 62n].map((cents) => ({
    eventType: 'order.paid',
    key: 'k',
    payload: { id: 'é', cents },
  }));
  const created = await outbox.withTransaction(() => outbox.createMessages(inputs));
  await until(() => seen.length === 3);
  const labels = { contentType: 'application/protobuf', schemaVersion: '2' };
  expect(seen).toMatchObject(inputs.map((input, index) => ({ ...input, ...labels, messageId: created[index]?.id })));
});

it('collected messages commit and roll back with their transaction', async () => {
  const publisher = new RecordingPublisher();
  const { outbox, source } = await start({ publisher });
  const attempt = (payload: string, sql: string) =>
    source.transaction(async (manager) => {
      await outbox.collect(() => outbox.collector().add({ eventType: 'a', key: 'k', payload }), manager);
      await manager.query(sql);
    });
  await expect(attempt('rolled back', 'select 1 / 0')).rejects.toThrow(/division/);
  await attempt('kept', 'select 1');
  await until(() => publisher.messages.length > 0);
  expect(publisher.messages).toMatchObject([{ payload: 'kept' }]);
});

it('a deferred call runs after the commit, and a row that SQL has changed calls nothing else', async () => {
  const calls: string[] = [];
  class Mail {
    constructor(@Inject(OutboxService) readonly outbox: OutboxService) {}

    @Deferrable()
    send_welcome(userId: string) {
      calls.push(userId);
    }

    sendXwelcome() {
      calls.push('forged');
    }
  }
  const { outbox, source } = await start({}, Mail);
  await source.transaction(async (transaction) => {
    const { id } = await outbox.schedule(Mail, { transaction }).send_welcome('changed');
    await transaction.query("update event_forge.messages set event_type = 'call:Mail.sendXwelcome' where id = $1", [
      id,
    ]);
    await outbox.schedule(Mail, { transaction }).send_welcome('ann');
  });
  await until(() => calls.length > 0);
  await outbox.flush();
  expect(calls).toEqual(['ann']);
  expect(await outbox.find({ destination: 'deferred-calls' })).toMatchObject([{ state: 'pending', attempts: 0 }]);
});
