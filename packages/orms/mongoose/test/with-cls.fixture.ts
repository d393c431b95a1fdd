// Run by nest.spec.ts, with the URL of a database.
import { MongooseInboxRepository, MongooseOutboxRepository } from '../src/index.js';
import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { ClsPluginTransactional, Propagation, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterMongoose } from '@nestjs-cls/transactional-adapter-mongoose';
import { Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { getConnectionToken, InjectConnection, MongooseModule } from '@nestjs/mongoose';
import mongoose, { type Connection } from 'mongoose';
import { ClsModule } from 'nestjs-cls';
import { TransactionRequiredError } from '../../../core/src/index.js';
import { InboxHandler, InboxOutboxModule, InboxService, OutboxService } from '../../../nest/module/src/index.js';

const url = process.argv[2]!;
const fail = () => Promise.reject(new Error('no'));

@Injectable()
class Orders {
  constructor(
    @Inject(TransactionHost) private readonly host: TransactionHost<TransactionalAdapterMongoose>,
    @InjectConnection() private readonly connection: Connection,
    @Inject(OutboxService) private readonly outbox: OutboxService,
  ) {}

  @Transactional()
  async place(name: string, then?: () => Promise<unknown>) {
    await this.connection.collection('orders').insertOne({ name }, { session: this.host.tx! });
    await this.outbox.createMessage({ eventType: 'order.placed', payload: name });
    await then?.();
  }

  @Transactional(Propagation.RequiresNew)
  placeApart(name: string) {
    return this.place(name);
  }

  @InboxHandler({ eventType: 'good' })
  good() {
    return this.place('good');
  }

  @InboxHandler({ eventType: 'bad', maxRetries: 0 })
  bad() {
    return this.place('bad', fail);
  }
}

async function boot(test: TestContext, adapterConnection?: string) {
  const adapter = new TransactionalAdapterMongoose({ mongooseConnectionToken: getConnectionToken(adapterConnection) });
  @Module({
    imports: [
      MongooseModule.forRoot(url, { lazyConnection: true }),
      MongooseModule.forRoot(url, { connectionName: 'billing' }),
      ClsModule.forRoot({ global: true, plugins: [new ClsPluginTransactional({ adapter })] }),
      InboxOutboxModule.forRoot({
        outbox: { repository: MongooseOutboxRepository, config: { writeOnly: true } },
        inbox: { repository: MongooseInboxRepository },
        lifecycle: { autoStart: false },
      }),
    ],
    providers: [Orders],
  })
  class AppModule {}
  const warnings: string[] = [];
  const logger = { log() {}, error() {}, warn: (text: string) => warnings.push(text) };
  const app = await NestFactory.createApplicationContext(AppModule, { logger, abortOnError: false });
  test.after(() => app.close());
  const db = app.get<Connection>(getConnectionToken()).db!;
  for (const name of ['orders', 'event_forge_messages']) await db.collection(name).deleteMany({});
  const [outbox, inbox] = [app.get(OutboxService), app.get(InboxService)];
  return {
    warnings,
    outbox,
    orders: app.get(Orders),
    handle: async (eventType: string) => {
      await inbox.receiveMessage({ eventType, payload: 1, source: 'test', messageId: crypto.randomUUID() });
      await inbox.flush();
    },
    assertSaved: async (names: string[]) => {
      assert.deepEqual(await db.collection('orders').distinct('name'), names);
      assert.deepEqual(
        (await outbox.find()).map(({ payload }) => payload),
        names,
      );
    },
  };
}

for (const isOn of [false, true]) {
  void describe(`with transactionAsyncLocalStorage: ${isOn}`, () => {
    void it('a message joins the innermost transaction, once if that is run again', async (test) => {
      mongoose.set('transactionAsyncLocalStorage', isOn);
      const { orders, outbox, warnings, assertSaved } = await boot(test);
      await assert.rejects(
        orders.place('cancelled', () => orders.placeApart('apart').then(fail)),
        /^Error: no$/,
      );
      let runs = 0;
      await orders.place('kept', async () => {
        if (++runs === 1) throw new mongoose.mongo.MongoServerError({ errorLabels: ['TransientTransactionError'] });
      });
      await assert.rejects(outbox.createMessage({ eventType: 'a', payload: 1 }), TransactionRequiredError);
      await assertSaved(['apart', 'kept']);
      assert.deepEqual([runs, warnings], [2, []]);
    });

    void it("@Transactional() joins a handler's transaction", async (test) => {
      mongoose.set('transactionAsyncLocalStorage', isOn);
      const { handle, warnings, assertSaved } = await boot(test);
      await handle('good');
      assert.deepEqual(warnings, []);
      await handle('bad');
      await assertSaved(['good']);
    });
  });
}

void it('the boot warns if the adapter has another connection', async (test) => {
  const { warnings } = await boot(test, 'billing');
  assert.match(warnings.join(), /No @nestjs-cls\/transactional adapter has the connection/);
});
