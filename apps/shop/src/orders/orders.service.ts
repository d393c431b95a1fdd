import { BadRequestException, ConflictException, Injectable, NotFoundException } from '@nestjs/common';
import { OutboxService } from 'event-forge';
import type { EntityManager } from 'typeorm';
import type { Order } from '../database/order.entity.js';
import { ShopRepository } from '../database/shop.repository.js';
import type { Step } from '../database/step.entity.js';
import type { ShopEvents } from '../events/shop-events.js';
import type { OrderRequest } from './order-request.js';

export interface Progress {
  readonly status: 'placed' | Step['name'];
  readonly order: Order;
  readonly steps: readonly Omit<Step, 'id' | 'orderId'>[];
}

@Injectable()
export class OrdersService {
  constructor(
    private readonly shop: ShopRepository,
    private readonly outbox: OutboxService<ShopEvents, EntityManager>,
  ) {}

  async place({ product, quantity }: OrderRequest): Promise<Order> {
    const listed = await this.shop.findProduct(product);
    if (!listed) throw new BadRequestException(`The shop does not sell "${product}". Try horseshoe, hammer or anvil.`);
    const totalCents = listed.priceCents * quantity;

    return this.outbox.withTransaction(async (transaction) => {
      const order = await this.shop.addOrder({ product, quantity, totalCents }, transaction);

      // Both events have the same aggregate and so the same key. The shipment waits until billing has succeeded.
      const aggregate = { aggregateType: 'order', aggregateId: order.id };
      await this.outbox.createMessages([
        { ...aggregate, eventType: 'order.placed', payload: { orderId: order.id, totalCents } },
        { ...aggregate, eventType: 'order.shipment-requested', payload: { orderId: order.id, product, quantity } },
      ]);

      // This comes last, because it locks the product's row until the commit. A throw rolls back the order and its
      // events.
      if (!(await this.shop.takeStock(product, quantity, transaction))) {
        throw new ConflictException(`Out of stock: ${product}. Nothing was saved, and nothing will be billed.`);
      }
      return order;
    });
  }

  async progress(id: number): Promise<Progress> {
    const order = await this.shop.findOrder(id);
    if (!order) throw new NotFoundException(`There is no order ${id}.`);
    const steps = await this.shop.findSteps(id);
    return {
      status: steps.at(-1)?.name ?? 'placed',
      order,
      steps: steps.map(({ name, detail, attempt, doneAt }) => ({ name, detail, attempt, doneAt })),
    };
  }
}
