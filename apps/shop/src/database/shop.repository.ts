import { Injectable } from '@nestjs/common';
import { DataSource, MoreThanOrEqual, type EntityManager } from 'typeorm';
import { Order } from './order.entity.js';
import { Product } from './product.entity.js';
import { Step } from './step.entity.js';

export type NewOrder = Omit<Order, 'id' | 'placedAt'>;
export type NewStep = Omit<Step, 'id' | 'doneAt'>;

/** All of the shop's queries, so that a unit test has one thing to replace. Every write takes its transaction. */
@Injectable()
export class ShopRepository {
  constructor(private readonly dataSource: DataSource) {}

  findProduct(name: string): Promise<Product | null> {
    return this.dataSource.manager.findOneBy(Product, { name });
  }

  findOrder(id: number): Promise<Order | null> {
    return this.dataSource.manager.findOneBy(Order, { id });
  }

  findSteps(orderId: number): Promise<Step[]> {
    return this.dataSource.manager.find(Step, { where: { orderId }, order: { id: 'ASC' } });
  }

  countOrders(transaction: EntityManager): Promise<number> {
    return transaction.count(Order);
  }

  addOrder(order: NewOrder, transaction: EntityManager): Promise<Order> {
    return transaction.save(transaction.create(Order, order));
  }

  async addStep(step: NewStep, transaction: EntityManager): Promise<void> {
    await transaction.insert(Step, step);
  }

  /** Takes the quantity from the product's stock. Resolves to false if there is too little. */
  async takeStock(name: string, quantity: number, transaction: EntityManager): Promise<boolean> {
    const enough = { name, stock: MoreThanOrEqual(quantity) };
    const { affected } = await transaction.decrement(Product, enough, 'stock', quantity);
    return affected === 1;
  }
}
