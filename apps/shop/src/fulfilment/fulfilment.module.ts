import { Module, type DynamicModule } from '@nestjs/common';
import type { Settings } from '../settings.js';
import { BillingHandler } from './billing.handler.js';
import { Mailer } from './mailer.js';
import { PaymentGateway } from './payment-gateway.js';
import { ReceiptHandler } from './receipt.handler.js';
import { ShippingHandler } from './shipping.handler.js';

@Module({ providers: [BillingHandler, ReceiptHandler, ShippingHandler] })
export class FulfilmentModule {
  static register({ flakyPaymentEvery, mailMs }: Pick<Settings, 'flakyPaymentEvery' | 'mailMs'>): DynamicModule {
    return {
      module: FulfilmentModule,
      providers: [
        { provide: PaymentGateway, useValue: new PaymentGateway(flakyPaymentEvery) },
        { provide: Mailer, useValue: new Mailer(mailMs) },
      ],
    };
  }
}
