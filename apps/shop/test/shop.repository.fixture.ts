import type { InMemoryTransaction } from 'event-forge/testing';
import { Order } from '../src/database/order.entity.js';
import { Product } from '../src/database/product.entity.js';
import type { NewOrder, NewStep, ShopRepository } from '../src/database/shop.repository.js';
import { Step } from '../src/database/step.entity.js';

/** Its writes join the in-memory transaction, so they commit and roll back with the messages. */
export class FakeShopRepository implements Record<keyof ShopRepository, unknown> {
  readonly hammer: Product = Object.assign(new Product(), { name: 'hammer', priceCents: 2900, stock: 5 });
  readonly orders: Order[] = [];
  readonly steps: Step[] = [];
  private lastOrderId = 0;

  async findProduct(name: string): Promise<Product | null> {
    return name === this.hammer.name ? this.hammer : null;
  }

  async findOrder(id: number): Promise<Order | null> {
    return this.orders.find((order) => order.id === id) ?? null;
  }

  async findSteps(orderId: number): Promise<Step[]> {
    return this.steps.filter((step) => step.orderId === orderId);
  }

  async countOrders(): Promise<number> {
    return this.orders.length;
  }

  async addOrder(fields: NewOrder, transaction: InMemoryTransaction): Promise<Order> {
    const order = Object.assign(new Order(), fields, { id: ++this.lastOrderId });
    transaction.onCommit(() => this.orders.push(order));
    return order;
  }

  async addStep(fields: NewStep, transaction: InMemoryTransaction): Promise<void> {
    transaction.onCommit(() => this.steps.push(Object.assign(new Step(), fields)));
  }

  async takeStock(_name: string, quantity: number, transaction: InMemoryTransaction): Promise<boolean> {
    if (this.hammer.stock < quantity) return false;
    this.hammer.stock -= quantity;
    transaction.onRollback(() => (this.hammer.stock += quantity));
    return true;
  }
}
