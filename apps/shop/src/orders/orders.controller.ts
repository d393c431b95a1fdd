import { Body, Controller, Get, Headers, Param, Post } from '@nestjs/common';
import type { Order } from '../database/order.entity.js';
import { currentCustomer } from '../events/context.js';
import { orderId, orderRequest, type OrderRequest } from './order-request.js';
import { OrdersService, type Progress } from './orders.service.js';

@Controller('orders')
export class OrdersController {
  constructor(private readonly orders: OrdersService) {}

  /** A real shop would take the customer from a login. */
  @Post()
  place(
    @Body({ schema: orderRequest }) request: OrderRequest,
    @Headers('x-customer') customer?: string,
  ): Promise<Order> {
    return currentCustomer.run(customer, () => this.orders.place(request));
  }

  @Get(':id')
  progress(@Param('id', { schema: orderId }) id: number): Promise<Progress> {
    return this.orders.progress(id);
  }
}
