import { Injectable, Logger } from '@nestjs/common';
import { OutboxService, type HandlerContext, type InboxMessage } from 'event-forge';
import type { EntityManager } from 'typeorm';
import { ShopRepository } from '../database/shop.repository.js';
import { currentCustomer } from '../events/context.js';
import { OnShopEvent, type ShopEvents } from '../events/shop-events.js';
import { PaymentGateway } from './payment-gateway.js';

@Injectable()
export class BillingHandler {
  private readonly logger = new Logger(BillingHandler.name);

  constructor(
    private readonly shop: ShopRepository,
    private readonly gateway: PaymentGateway,
    private readonly outbox: OutboxService<ShopEvents, EntityManager>,
  ) {}

  @OnShopEvent({ eventType: 'order.placed', name: 'billing' })
  async bill(
    { payload: { orderId, totalCents } }: InboxMessage<ShopEvents['order.placed']>,
    { transaction, attempt }: HandlerContext<EntityManager>,
  ): Promise<void> {
    const detail = `$${(totalCents / 100).toFixed(2)}`;
    await this.shop.addStep({ orderId, name: 'billed', detail, attempt }, transaction);
    await this.outbox.createMessage({ eventType: 'order.billed', payload: { orderId, amount: detail } }, transaction);
    // If this throws, the step and the event are rolled back, and the inbox tries again after a backoff.
    await this.gateway.charge(orderId, currentCustomer.getStore(), attempt);
    this.logger.log(`Order ${orderId}: billed ${detail} on attempt ${attempt}.`);
  }
}
