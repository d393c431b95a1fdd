import { AsyncLocalStorage } from 'node:async_hooks';
import { ConfigurationError, type HandlerContext, type InboxMessage } from '../../../core/src/index.js';
import { AsyncVariable, sharedBy } from '../../../core/src/internal.js';

/** What an inbox handler would get as its arguments. */
export interface ListenerContext<Transaction = unknown> extends HandlerContext<Transaction> {
  /** The message that the event was stored as. Its `id` is the same in every attempt. */
  readonly message: InboxMessage;
}

export const runningListener = (): AsyncVariable<ListenerContext> =>
  sharedBy(AsyncLocalStorage, 'listener-context', () => new AsyncVariable());

/**
 * Returns the transaction, attempt, abort signal and message of the listener that is running. Throws unless the inbox
 * has called that listener.
 *
 * @example const { transaction } = listenerContext<EntityManager>();
 */
export function listenerContext<Transaction = unknown>(): ListenerContext<Transaction> {
  const context = runningListener().getStore();
  if (context) return context as ListenerContext<Transaction>;
  throw new ConfigurationError(
    'Event Forge: listenerContext() was called outside a listener that the inbox runs. Add the event to the ' +
      "module's option events.",
  );
}
