import { ConfigurationError } from '../errors.js';

/**
 * The optional features that a store has. A feature that is left out counts as missing, so a later release can add
 * features without breaking existing stores.
 */
export interface Capabilities {
  /**
   * The store can write in the same transaction as the app, which an outbox and a transactional handler need. Without
   * this, `transaction` and `afterTransaction` are never called, and `write` and `markHandled` are always given a null
   * transaction.
   */
  readonly transactions?: boolean;
  /** `announce` reaches other processes. Without this, they find new messages by polling. */
  readonly announcements?: boolean;
}

/** Throws `ConfigurationError` if the store has no transactions. `what` names the feature that needs them. */
export function requireTransactions(store: { readonly capabilities: Capabilities }, what: string, fix: string): void {
  if (store.capabilities.transactions) return;
  throw new ConfigurationError(
    `Event Forge: ${what} needs a transaction that is shared with your own writes, and this repository ` +
      `has none. ${fix}`,
  );
}
