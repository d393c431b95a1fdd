import { Injectable, Logger } from '@nestjs/common';
import type { HandlerContext } from 'event-forge';
import { Recurring, type Tick } from 'event-forge/recurring';
import type { EntityManager } from 'typeorm';
import { ShopRepository } from '../database/shop.repository.js';

@Injectable()
export class SalesReportJob {
  private readonly logger = new Logger(SalesReportJob.name);

  constructor(private readonly shop: ShopRepository) {}

  /** Runs once a minute, however many replicas there are. */
  @Recurring({ name: 'sales-report', cron: '* * * * *' })
  async report({ scheduledAt }: Tick, { transaction }: HandlerContext<EntityManager>): Promise<void> {
    const orders = await this.shop.countOrders(transaction);
    this.logger.log(`Sales report of ${scheduledAt.toISOString()}: orders so far: ${orders}.`);
  }
}
