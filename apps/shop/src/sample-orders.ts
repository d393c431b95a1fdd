import { setTimeout as sleep } from 'node:timers/promises';
import type { INestApplicationContext } from '@nestjs/common';
import { InboxService } from 'event-forge';
import { currentCustomer } from './events/context.js';
import { OVERDRAWN_CUSTOMER } from './fulfilment/payment-gateway.js';
import { OrdersService } from './orders/orders.service.js';

/** The ids of the sample orders that go wrong, and the id that the next order will get. */
export interface SampleOrders {
  readonly declined: number;
  readonly invalid: number;
  readonly next: number;
}

const CUSTOMERS = ['grace', 'alan', 'edsger', 'barbara'];

/** Gives the dashboard something to show: finished orders, a payment that keeps failing, and a dead letter. */
export async function placeSampleOrders(app: INestApplicationContext): Promise<SampleOrders> {
  const orders = app.get(OrdersService);
  const place = async (customer: string, quantity: number): Promise<number> =>
    (await currentCustomer.run(customer, () => orders.place({ product: 'horseshoe', quantity }))).id;

  for (const customer of CUSTOMERS) await place(customer, 4);
  const declined = await place(OVERDRAWN_CUSTOMER, 2);
  // The controller would refuse this quantity. It gets as far as the shipping handler, whose DTO refuses it.
  const invalid = await place('donald', 0);

  // The samples' log lines would push the banner off the screen, so it waits up to ten seconds for their receipts.
  const { history } = app.get<InboxService>(InboxService);
  for (let waitedMs = 0; waitedMs < 10_000; waitedMs += 100) {
    if ((await history.list({ eventType: 'order.billed' })).length > CUSTOMERS.length) break;
    await sleep(100);
  }
  return { declined, invalid, next: invalid + 1 };
}
