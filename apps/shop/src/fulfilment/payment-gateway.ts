import { setImmediate as roundTrip } from 'node:timers/promises';

/** The customer whose card is always declined. */
export const OVERDRAWN_CUSTOMER = 'micawber';

/**
 * A pretend payment provider. A call to a real one is outside the handler's transaction and can be repeated, so
 * give it an idempotency key such as `charge:${source}:${messageId}`, made from the message.
 */
export class PaymentGateway {
  /** Sets which orders fail twice before they pass: with 3, orders 1, 4, 7… do, and with 0, none does. */
  constructor(private readonly flakyEvery: number) {}

  async charge(orderId: number, customer: string | undefined, attempt: number): Promise<void> {
    await roundTrip();
    if (customer === OVERDRAWN_CUSTOMER)
      throw new Error(`The card was declined for order ${orderId}: not enough funds.`);
    const flaky = this.flakyEvery > 0 && (orderId - 1) % this.flakyEvery === 0;
    if (flaky && attempt <= 2) throw new Error(`The payment gateway is too busy for order ${orderId}.`);
  }
}
