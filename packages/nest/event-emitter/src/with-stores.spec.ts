import { describe, expect, it, jest } from '@jest/globals';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { MongoClient, type ClientSession } from 'mongodb';
import { DataSource, type EntityManager } from 'typeorm';
import {
  createMongoDbTestDatabase,
  createTestDatabase,
  describeWithMongoDb,
} from '../../../../libs/test-support/src/index.js';
import type { MessageStore } from '../../../core/src/index.js';
import { describeOtherStores } from '../../../operations/admin/test/stores.fixture.js';
import { TypeOrmInboxRepository } from '../../../orms/typeorm/src/index.js';
import { MongoDbInboxRepository } from '../../../stores/mongodb/src/index.js';
import { InboxOutboxModule, InboxService } from '../../module/src/index.js';
import { useApps } from '../../module/test/app.fixture.js';
import { DurableEventEmitterModule, ListenerOptions, storeEventsIn } from './index.js';

const boot = useApps();

async function start(repository: MessageStore) {
  const { transactions = false } = repository.capabilities;
  const heard: unknown[] = [];
  class Listener {
    @OnEvent('counted')
    @ListenerOptions({ transactional: transactions })
    on(value: unknown) {
      heard.push(value);
    }
  }
  const app = await boot({
    imports: [
      InboxOutboxModule.forRoot({ inbox: { repository }, lifecycle: { autoStart: false } }),
      EventEmitterModule.forRoot(),
      DurableEventEmitterModule.forRoot({ events: { counted: {} }, key: () => 1, requireTransaction: transactions }),
    ],
    providers: [Listener],
  });
  const inbox = app.get<InboxService>(InboxService);
  const emitter = app.get(EventEmitter2);
  return {
    app,
    inbox,
    emitter,
    emit: async (...values: unknown[]) => values.forEach((value) => emitter.emit('counted', value)),
    delivered: async () => (await inbox.flush(), heard),
  };
}

const declined = () => Promise.reject(new Error('declined'));

async function sharesTheFateOfItsTransaction(repository: MessageStore) {
  const { app, inbox, emitter, emit, delivered } = await start(repository);
  if (repository.capabilities.transactions) {
    await expect(inbox.withTransaction(() => emit('undone').then(declined))).rejects.toThrow('declined');
    jest.spyOn(repository, 'write').mockImplementationOnce(declined);
    await expect(inbox.withTransaction(() => emit('refused', 'undone'))).rejects.toThrow('declined');
    await inbox.withTransaction(() => emit(1, 2, 3, new Date(4)));
  } else {
    await emit(1, 2, 3);
    await emitter.emitAsync('counted', new Date(4));
  }
  expect(await delivered()).toEqual([1, 2, 3, new Date(4)]);
  await app.close();
}

describeOtherStores((create) => {
  it('events that are not awaited are stored in order, and with their transaction', async () => {
    const store = await create();
    await sharesTheFateOfItsTransaction(store.connect()).finally(() => store.drop());
  });
});

describeWithMongoDb('on MongoDB', () => {
  it("an event does not collide with the caller's next command, and is stored once after a conflict", async () => {
    const database = await createMongoDbTestDatabase();
    const client = new MongoClient(database.url);
    const counters = client.db().collection('counters');
    const { app, inbox, emit, delivered } = await start(new MongoDbInboxRepository(client.db()));
    try {
      await counters.insertOne({ count: 0 });
      const count = jest.fn(async (value: string, session: ClientSession) => {
        void emit(value);
        await counters.updateOne({}, { $inc: { count: 1 } }, { session });
      });
      await inbox.withTransaction((session: ClientSession) => count('ambient', session));
      await client.withSession((session) =>
        session.withTransaction(() => storeEventsIn(session, () => count('given', session))),
      );
      expect(count).toHaveBeenCalledTimes(2);
      await inbox.withTransaction(async (session: ClientSession) => {
        await counters.findOne({}, { session });
        if (count.mock.calls.length === 2) await counters.updateOne({}, { $inc: { count: 1 } });
        await count('rerun', session);
      });
      expect(count).toHaveBeenCalledTimes(4);
      expect(await delivered()).toEqual(['ambient', 'given', 'rerun']);
    } finally {
      await app.close();
      await client.close();
      await database.drop();
    }
  });
});

describe('on PostgreSQL through TypeORM', () => {
  const withDataSource = (test: (dataSource: DataSource) => Promise<void>) => async () => {
    const database = await createTestDatabase();
    const dataSource = await new DataSource({ type: 'postgres', url: database.url }).initialize();
    await test(dataSource).finally(() => dataSource.destroy().then(() => database.drop()));
  };

  it(
    'events that are not awaited are stored in order, and with their transaction',
    withDataSource((dataSource) => sharesTheFateOfItsTransaction(new TypeOrmInboxRepository(dataSource))),
  );

  it(
    "a savepoint in the app's own SQL takes only its own events",
    withDataSource(async (dataSource) => {
      const { app, inbox, emit, delivered } = await start(new TypeOrmInboxRepository(dataSource));
      await inbox.withTransaction(async (manager: EntityManager) => {
        void emit('before', 'just before');
        await manager.query('SAVEPOINT own');
        void emit('undone', 'undone', 'undone');
        await manager.query('rollback to savepoint own');
        void emit('after');
      });
      expect(await delivered()).toEqual(['before', 'just before', 'after']);
      await app.close();
    }),
  );

  it(
    'a savepoint that rolls back takes only its own events',
    withDataSource(async (dataSource) => {
      const { app, inbox, emit, delivered } = await start(new TypeOrmInboxRepository(dataSource));
      const work = async (manager: EntityManager) => {
        void emit('before', 'just before');
        await manager.transaction(() => emit('undone', 'undone').then(declined)).catch(() => emit('after'));
      };
      await inbox.withTransaction(work);
      await dataSource.transaction((manager) => storeEventsIn(manager, () => work(manager)));
      const expected = ['before', 'just before', 'after'];
      expect(await delivered()).toEqual([...expected, ...expected]);
      await app.close();
    }),
  );
});
