import { IsInt, IsString, Min } from 'class-validator';
import { inboxHandlerFor } from 'event-forge';

/** A payload can be a DTO, which the handler's pipe checks. A message that fails the check becomes a dead letter. */
export class Shipment {
  @IsInt() orderId!: number;
  @IsString() product!: string;
  @IsInt() @Min(1) quantity!: number;
}

/** Every event type and its payload. The compiler checks writers and handlers against this. */
export interface ShopEvents {
  'order.placed': { orderId: number; totalCents: number };
  'order.billed': { orderId: number; amount: string };
  'order.shipment-requested': Shipment;
}

export const OnShopEvent = inboxHandlerFor<ShopEvents>();
