import { Injectable } from '@nestjs/common';
import type { HandlerContext, InboxMessage } from 'event-forge';
import { currentCustomer } from '../events/context.js';
import { OnShopEvent, type ShopEvents } from '../events/shop-events.js';
import { Mailer } from './mailer.js';

@Injectable()
export class ReceiptHandler {
  constructor(private readonly mailer: Mailer) {}

  /** Mail is slow. With slots of its own and no transaction, a backlog of receipts delays no other handler. */
  @OnShopEvent({ eventType: 'order.billed', name: 'receipt', transactional: false, concurrency: 4, timeoutMs: 20_000 })
  async send({ payload }: InboxMessage<ShopEvents['order.billed']>, { signal }: HandlerContext): Promise<void> {
    // The customer is in no payload. It has come here from the request, by way of the billing handler.
    const customer = currentCustomer.getStore() ?? 'guest';
    await this.mailer.send(customer, `Order ${payload.orderId}: you have paid ${payload.amount}.`, signal);
  }
}
