import { afterAll, afterEach, beforeAll, beforeEach } from '@jest/globals';
import { InboxService, OutboxService, type HandlerContext, type Logger, type OutboxOptions } from 'event-forge/core';
import { MongooseInboxRepository, MongooseOutboxRepository } from 'event-forge/mongoose';
import { Mongoose, type ClientSession, type Connection, type Model } from 'mongoose';
import { createMongoDbTestDatabase, type TestDatabase } from '../../../../libs/test-support/src/index.js';

export const event = (payload: unknown, fields = {}) => ({ eventType: 'order.placed', payload, ...fields });

/** A database for one test file, and for each test an emptied shop on it, with a Mongoose instance of its own. */
export function useShop(options: { transactionAsyncLocalStorage?: boolean } = {}) {
  let database: TestDatabase;
  const closing: (() => Promise<unknown>)[] = [];
  const warnings: string[] = [];
  const published: unknown[] = [];
  const logger: Logger = { log() {}, warn: (text) => warnings.push(text), error: (text) => warnings.push(text) };

  const shop = {
    warnings,
    published,
    url: '',
    mongoose: new Mongoose(),
    connection: undefined as unknown as Connection,
    Order: undefined as unknown as Model<{ name: string; total: number }>,
    outbox: undefined as unknown as OutboxService<unknown, ClientSession>,

    connect() {
      const connection = shop.mongoose.createConnection(database.url);
      closing.push(() => connection.close());
      return connection;
    },

    newOutbox(connection: Connection, more?: Partial<OutboxOptions<ClientSession>>) {
      const publisher = { publish: async ({ payload }: { payload: unknown }) => void published.push(payload) };
      const outbox = new OutboxService({
        repository: new MongooseOutboxRepository(connection),
        publisher,
        logger,
        ...more,
      });
      closing.push(() => outbox.close());
      return outbox;
    },

    /** Gives a new inbox one message, and resolves once `handler` has had its attempt. */
    async handle(handler: (context: HandlerContext<ClientSession>) => unknown, policy = {}) {
      const inbox = new InboxService({ repository: new MongooseInboxRepository(shop.connection), logger });
      closing.push(() => inbox.close());
      inbox.registerHandler('order.placed', (_, context) => handler(context), policy);
      await inbox.receiveMessage({ ...event(1), source: 'test', messageId: crypto.randomUUID() });
      await inbox.flush();
      return inbox;
    },

    /** Returns a step that fails with a real write conflict the first time, so that its transaction is run again. */
    conflictOnce() {
      let calls = 0;
      return async (session: ClientSession) => {
        const counters = shop.connection.db!.collection('counters');
        const bump = (options = {}) => counters.updateOne({}, { $inc: { value: 1 } }, options);
        await counters.findOne({}, { session });
        if (++calls === 1) await bump();
        await bump({ session });
      };
    },

    orders: async () => (await shop.Order.find({}, null, { session: null }).sort('name')).map(({ name }) => name),
    stored: async () => (await shop.outbox.find()).map(({ payload }) => payload),
  };

  beforeAll(async () => {
    database = await createMongoDbTestDatabase();
    shop.url = database.url;
  }, 120_000);
  afterAll(() => database.drop());

  beforeEach(async () => {
    warnings.length = published.length = 0;
    shop.mongoose = new Mongoose();
    shop.mongoose.set(options);
    shop.connection = await shop.connect().asPromise();
    shop.Order = shop.connection.model('Order', new shop.mongoose.Schema({ name: String, total: Number })) as never;
    await shop.Order.init();
    const db = shop.connection.db!;
    for (const name of ['orders', 'counters', 'event_forge_messages', 'event_forge_records']) {
      await db.collection(name).deleteMany({});
    }
    await db.collection('counters').insertOne({ value: 0 }, { writeConcern: { w: 'majority' } });
    shop.outbox = shop.newOutbox(shop.connection);
    await shop.outbox.open();
  });
  afterEach(async () => {
    for (const close of closing.splice(0).reverse()) await close();
  });

  return shop;
}
