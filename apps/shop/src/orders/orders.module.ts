import { Module } from '@nestjs/common';
import { OrdersController } from './orders.controller.js';
import { OrdersService } from './orders.service.js';
import { SalesReportJob } from './sales-report.job.js';

@Module({ controllers: [OrdersController], providers: [OrdersService, SalesReportJob] })
export class OrdersModule {}
