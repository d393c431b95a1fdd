// A user's Nest app on Mongoose: an order earns one receipt although its handler fails once, and a rolled-back one none.
// The repositories come first, before Nest has loaded reflect-metadata.
import { MongooseInboxRepository, MongooseOutboxRepository } from 'event-forge/mongoose';
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InjectConnection, InjectModel, MongooseModule } from '@nestjs/mongoose';
import { InboxHandler, InboxOutboxModule, InboxPublisher, OutboxService } from 'event-forge';
import type { HandlerContext, InboxMessage } from 'event-forge';
import mongoose, { type ClientSession, type Connection, type Model, type Types } from 'mongoose';

interface Order {
  _id: Types.ObjectId;
  total: Types.Decimal128;
  attempt?: number;
}
const schema = new mongoose.Schema({ total: 'Decimal128', attempt: Number });

mongoose.set('transactionAsyncLocalStorage', true);

@Injectable()
class Shop {
  constructor(
    @InjectConnection() private readonly connection: Connection,
    @InjectModel('Order') readonly orders: Model<Order>,
    @InjectModel('Receipt') readonly receipts: Model<Order>,
    private readonly outbox: OutboxService,
  ) {}

  place(total: string) {
    return this.connection.transaction(async (session) => {
      const order = await new this.orders({ total }).save();
      await this.outbox.createMessage({ eventType: 'order.placed', aggregateId: order.id, payload: order }, session);
      if (total === '0') throw new Error('order cancelled');
    });
  }

  @InboxHandler({ eventType: 'order.placed' })
  async print({ payload }: InboxMessage<Order>, { transaction, attempt }: HandlerContext<ClientSession>) {
    assert.ok(transaction.inTransaction());
    await new this.receipts({ total: payload.total, attempt }).save();
    if (attempt === 1) throw new Error('printer busy');
  }
}

@Module({
  imports: [
    MongooseModule.forRoot(process.env.DATABASE_URL ?? ''),
    MongooseModule.forFeature(['Order', 'Receipt'].map((name) => ({ name, schema }))),
    InboxOutboxModule.forRoot({
      outbox: { repository: MongooseOutboxRepository },
      inbox: {
        repository: MongooseInboxRepository,
        config: { enableRetry: true, retryPollingInterval: 50, backoffBaseSeconds: 0.05 },
      },
      publisher: InboxPublisher,
    }),
  ],
  providers: [Shop],
})
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'], abortOnError: false });
const shop = app.get(Shop);
await Promise.all([shop.orders.init(), shop.receipts.init()]);
await assert.rejects(shop.place('0'), /order cancelled/);
await shop.place('19.90');

while ((await shop.receipts.countDocuments()) === 0) await sleep(20);
const receipts = (await shop.receipts.find()).map(({ total, attempt }) => [total.toString(), attempt]);
assert.deepEqual(receipts, [['19.90', 2]]);
await app.close();
