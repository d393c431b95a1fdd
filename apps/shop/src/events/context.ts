import { AsyncLocalStorage } from 'node:async_hooks';
import { correlation, type ContextCarrier } from 'event-forge';

/** The customer for whom the running code works. An app on nestjs-cls would use `clsContext(['customer'])` instead. */
export const currentCustomer = new AsyncLocalStorage<string | undefined>();

const customerCarrier: ContextCarrier = {
  capture: () => ({ customer: currentCustomer.getStore() }),
  restore: ({ customer }, next) => currentCustomer.run(customer, next),
  // A publisher may send the messages of several customers in one batch.
  batchBy: [],
};

/** What travels with every message: from the request to the handlers, and on to the messages that those write. */
export const CONTEXT = [correlation(), customerCarrier];
