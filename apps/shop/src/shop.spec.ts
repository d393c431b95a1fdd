import { afterEach, describe, expect, it } from '@jest/globals';
import { BadRequestException, ConflictException, NotFoundException } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import { InboxOutboxModule, InboxService, OutboxService } from 'event-forge';
import { InMemoryInboxRepository, InMemoryOutboxRepository, runUntilIdle, TestClock } from 'event-forge/testing';
import { FakeShopRepository } from '../test/shop.repository.fixture.js';
import { DatabaseModule } from './database/database.module.js';
import { ShopRepository } from './database/shop.repository.js';
import { InProcessPublisher } from './events/in-process.publisher.js';
import { INBOX_RETRIES } from './events/inbox-outbox.options.js';
import { FulfilmentModule } from './fulfilment/fulfilment.module.js';
import { OrdersModule } from './orders/orders.module.js';
import { OrdersService } from './orders/orders.service.js';

const HAMMER = { product: 'hammer', quantity: 1 };

let app: TestingModule;
afterEach(() => app.close());

async function openShop({ flakyPaymentEvery = 0 } = {}) {
  const clock = new TestClock();
  const shop = new FakeShopRepository();
  const providers = [{ provide: ShopRepository, useValue: shop }];
  app = await Test.createTestingModule({
    imports: [
      { module: DatabaseModule, global: true, providers, exports: providers },
      InboxOutboxModule.forRoot({
        outbox: { repository: new InMemoryOutboxRepository({ clock }) },
        inbox: { repository: new InMemoryInboxRepository({ clock }), config: INBOX_RETRIES },
        publisher: InProcessPublisher,
        lifecycle: { autoStart: false },
      }),
      OrdersModule,
      FulfilmentModule.register({ flakyPaymentEvery }),
    ],
  }).compile();
  await app.init();
  const outbox = app.get(OutboxService);
  const inbox = app.get<InboxService>(InboxService);
  return { clock, shop, outbox, inbox, orders: app.get(OrdersService), work: () => runUntilIdle(outbox, inbox) };
}

describe('an order', () => {
  it('is billed and then shipped', async () => {
    const { orders, work } = await openShop();
    const { id } = await orders.place({ product: 'hammer', quantity: 2 });
    expect(await orders.progress(id)).toMatchObject({ status: 'placed', steps: [] });

    await work();

    expect(await orders.progress(id)).toMatchObject({
      status: 'shipped',
      steps: [
        { name: 'billed', detail: '$58.00' },
        { name: 'shipped', detail: '2 x hammer' },
      ],
    });
  });

  it('is rolled back with its events when stock runs out', async () => {
    const { orders, shop, work } = await openShop();

    await expect(orders.place({ product: 'hammer', quantity: 6 })).rejects.toThrow(ConflictException);

    expect(await work()).toMatchObject({ done: 0, retrying: 0 });
    expect(shop).toMatchObject({ orders: [], steps: [], hammer: { stock: 5 } });
    await expect(orders.progress(1)).rejects.toThrow(NotFoundException);
  });

  it('is refused for a product that the shop does not sell', async () => {
    const { orders } = await openShop();
    await expect(orders.place({ product: 'teapot', quantity: 1 })).rejects.toThrow(BadRequestException);
  });

  it('is billed once when its event is published twice', async () => {
    const { orders, shop, outbox, inbox, work } = await openShop();
    await orders.place(HAMMER);
    const [placed] = await outbox.find();
    await work();

    await new InProcessPublisher(inbox).publish(placed!);
    await work();

    expect(shop.steps).toMatchObject([{ name: 'billed' }, { name: 'shipped' }]);
  });
});

describe('a payment that fails', () => {
  it('is retried after one second and after two more, and billed once', async () => {
    const { orders, shop, clock, work } = await openShop({ flakyPaymentEvery: 1 });
    await orders.place(HAMMER);
    expect(await work()).toMatchObject({ retrying: 1 });

    for (const backoffMs of [1000, 2000]) {
      clock.advance(backoffMs - 1);
      expect(await work()).toMatchObject({ done: 0, retrying: 0 });
      expect(shop.steps).toEqual([]);
      clock.advance(1);
      await work();
    }

    expect(shop.steps).toMatchObject([{ name: 'billed', attempt: 3 }, { name: 'shipped' }]);
  });

  it('holds up its own shipment, and no other', async () => {
    const { orders, work } = await openShop({ flakyPaymentEvery: 2 });
    const failing = await orders.place(HAMMER);
    const other = await orders.place(HAMMER);

    await work();

    expect(await orders.progress(failing.id)).toMatchObject({ status: 'placed', steps: [] });
    expect(await orders.progress(other.id)).toMatchObject({ status: 'shipped' });
  });
});
