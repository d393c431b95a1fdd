import type { BoxContext } from '../engine/context.js';
import { sharedBy } from '../support/shared-by.js';
import type { RegisteredHandler } from './handler-registry.js';

/** How many transactions the handlers of each polling inbox on one pool can have open at once. */
const transactionsByBox = ({ store }: BoxContext): Map<string, number> =>
  sharedBy(store.transactionScope, 'handler-transactions', () => new Map<string, number>());

/** Warns of handlers' settings that cannot work as they are meant to. Call it once the store is open. */
export function warnOfPolicies(context: BoxContext, handlers: readonly RegisteredHandler[]): void {
  const { store, box, reporter } = context;
  const slots = new Set(handlers.flatMap(({ transactional, recipient }) => (transactional ? recipient.slots : [])));
  const own = [...slots].reduce((sum, { size }) => sum + size, 0);
  const boxes = transactionsByBox(context).set(box.box, own);
  const total = [...boxes.values()].reduce((sum, count) => sum + count, 0);
  if (own > 0 && total > (store.poolSize ?? Infinity)) {
    const whose = total > own ? `The handlers of ${[...boxes.keys()].join(' and ')}` : 'Its handlers';
    reporter.log.once(
      `${whose} can have ${total} transactions open at once, but the pool has only ${store.poolSize} connections. ` +
        'A slow handler can then keep the other handlers, and your requests, waiting for one. Enlarge the pool, lower ' +
        'concurrency, or give handlers that need no transaction transactional: false.',
    );
  }

  const retrying = handlers.filter(({ setsRetries }) => setsRetries).map(({ name }) => JSON.stringify(name));
  if (retrying.length > 0 && context.retryIntervalMs() === null) {
    reporter.log.once(
      `Retry is off, so the retry settings of ${retrying.join(', ')} have no effect yet. Set inbox.config.enableRetry ` +
        'to true, or call InboxService.startRetryPolling().',
    );
  }
}

/** The inbox has stopped polling, so its handlers need no connections. */
export function forgetTransactions(context: BoxContext): void {
  transactionsByBox(context).delete(context.box.box);
}
