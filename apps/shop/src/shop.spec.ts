import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { BadRequestException, ConflictException, Logger, NotFoundException } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import { InboxOutboxModule, InboxService, OutboxService } from 'event-forge';
import { InMemoryInboxRepository, InMemoryOutboxRepository, runUntilIdle, TestClock } from 'event-forge/testing';
import { FakeShopRepository } from '../test/shop.repository.fixture.js';
import { DatabaseModule } from './database/database.module.js';
import { ShopRepository } from './database/shop.repository.js';
import { CONTEXT, currentCustomer } from './events/context.js';
import { InProcessPublisher } from './events/in-process.publisher.js';
import { INBOX_RETRIES } from './events/inbox-outbox.options.js';
import { FulfilmentModule } from './fulfilment/fulfilment.module.js';
import { Mailer } from './fulfilment/mailer.js';
import { OVERDRAWN_CUSTOMER } from './fulfilment/payment-gateway.js';
import { OrdersModule } from './orders/orders.module.js';
import { OrdersService } from './orders/orders.service.js';

const HAMMER = { product: 'hammer', quantity: 1 };

let app: TestingModule;
afterEach(() => app.close());
afterEach(() => void jest.restoreAllMocks());

async function openShop({ flakyPaymentEvery = 0 } = {}) {
  const clock = new TestClock(new Date('2030-01-01T12:00:00Z'));
  const shop = new FakeShopRepository();
  const providers = [{ provide: ShopRepository, useValue: shop }];
  app = await Test.createTestingModule({
    imports: [
      { module: DatabaseModule, global: true, providers, exports: providers },
      InboxOutboxModule.forRoot({
        context: CONTEXT,
        outbox: { repository: new InMemoryOutboxRepository({ clock }) },
        inbox: { repository: new InMemoryInboxRepository({ clock }), config: INBOX_RETRIES },
        publisher: InProcessPublisher,
        lifecycle: { autoStart: false },
      }),
      OrdersModule,
      FulfilmentModule.register({ flakyPaymentEvery, mailMs: 0 }),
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

  it('gets one receipt, addressed to the customer who placed it', async () => {
    const { orders, clock, work } = await openShop({ flakyPaymentEvery: 1 });
    const send = jest.spyOn(app.get(Mailer), 'send');
    await currentCustomer.run('ada', () => orders.place(HAMMER));

    for (const backoffMs of [0, 1000, 2000]) {
      clock.advance(backoffMs);
      await work();
    }

    expect(send.mock.calls).toEqual([['ada', 'Order 1: you have paid $29.00.', expect.any(AbortSignal)]]);
  });

  it('is not shipped if its event is invalid', async () => {
    const { shop, inbox, work } = await openShop();
    const payload = { orderId: 1, product: 'hammer', quantity: 0 };
    await inbox.receiveMessage({ messageId: '1', source: 'shop', eventType: 'order.shipment-requested', payload });

    expect(await work()).toMatchObject({ dead: 1 });

    expect(await inbox.find({ state: 'dead' })).toMatchObject([
      { errors: [{ message: expect.stringContaining('payload.quantity') }] },
    ]);
    expect(shop.steps).toEqual([]);
  });

  it('is shipped once its invalid quantity has been amended and replayed', async () => {
    const { orders, inbox, work } = await openShop();
    const { id: orderId } = await orders.place({ ...HAMMER, quantity: 0 });
    await work();
    const [dead] = await inbox.deadLetters.list();

    await inbox.deadLetters.amend(dead!.id, { payload: { ...HAMMER, orderId } }, { actor: 'ada' });
    await inbox.deadLetters.replay(dead!.id);
    await work();

    expect(await orders.progress(orderId)).toMatchObject({ status: 'shipped' });
  });

  it('is counted in the sales report of the next minute', async () => {
    const { orders, clock, work } = await openShop();
    await orders.place(HAMMER);
    await work();
    const log = jest.spyOn(Logger.prototype, 'log');

    clock.advance(60_000);
    await work();

    expect(log.mock.calls).toEqual([[expect.stringContaining('orders so far: 1.')]]);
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

  it('is still being retried after a quarter of an hour if the card is declined', async () => {
    const { orders, inbox, clock, work } = await openShop();
    await currentCustomer.run(OVERDRAWN_CUSTOMER, () => orders.place(HAMMER));

    for (let second = 0; second <= 900; second += 10) {
      await work();
      clock.advance(10_000);
    }

    expect(await inbox.stats()).toMatchObject({ dead: 0 });
    const [payment] = await inbox.find({ eventType: 'order.placed' });
    expect(payment!.errors.at(-1)!.message).toContain('The card was declined');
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
