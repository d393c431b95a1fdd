import { Injectable, Logger, ValidationPipe } from '@nestjs/common';
import { PayloadParam, type HandlerContext } from 'event-forge';
import type { EntityManager } from 'typeorm';
import { ShopRepository } from '../database/shop.repository.js';
import { OnShopEvent, Shipment } from '../events/shop-events.js';

@Injectable()
export class ShippingHandler {
  private readonly logger = new Logger(ShippingHandler.name);

  constructor(private readonly shop: ShopRepository) {}

  /**
   * The order is already paid: this event has the same key as `order.placed`, so it waits until that one is handled.
   */
  @OnShopEvent({ eventType: 'order.shipment-requested', name: 'shipping', enhancers: true })
  async ship(
    @PayloadParam(new ValidationPipe({ transform: true })) { orderId, product, quantity }: Shipment,
    { transaction, attempt }: HandlerContext<EntityManager>,
  ): Promise<void> {
    const detail = `${quantity} x ${product}`;
    await this.shop.addStep({ orderId, name: 'shipped', detail, attempt }, transaction);
    this.logger.log(`Order ${orderId}: shipped ${detail}.`);
  }
}
