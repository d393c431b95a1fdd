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
  /**
   * Claims honour `startTypes` and `skipTypes`, and do not read through the messages that a claim's types leave out.
   * Without this, a claim for some of the handlers names only their types in `types`.
   */
  readonly lanes?: boolean;
  /** The store keeps each message's `tenant`, searches by it, and shares claims among tenants. */
  readonly tenants?: boolean;
  /**
   * The store keeps each message's `expiresAt` and `writtenAt`, and honours `expired` in an outcome and in a filter.
   * Without this, a write with an expiry is refused.
   */
  readonly expiry?: boolean;
  /** The store honours `metadata` and `correlationId` in a filter. */
  readonly metadataFilters?: boolean;
  /** The store honours `newestFirst` in a scan of the history. */
  readonly newestFirst?: boolean;
  /** The store has `takePermits`, which a `rateLimit` needs. */
  readonly rateLimits?: boolean;
  /** The store keeps an audit log, and can amend and erase messages. `Auditing` has the methods. */
  readonly audit?: boolean;
  /**
   * Only one transaction can be open at a time, as in SQLite. Until it ends, every other call may wait, except `renew`,
   * `heartbeat` and `takePermits` in the same process. A store without this runs transactions side by side.
   */
  readonly singleWriter?: boolean;
  /**
   * A call in a caller's transaction does not wait for another transaction that has written the same repeat key, locked
   * key or mark. It throws, and the caller's transaction is aborted, as in MongoDB. `transaction` then runs its work
   * again, so the work may run several times. A call that is given no transaction still waits. Its transactions are
   * taken to have no savepoints, and to run only one call at a time.
   */
  readonly abortsOnConflict?: boolean;
}

/** The end of the error for a tenant that is given to a store without the `tenants` capability. */
export const NO_TENANTS = 'this repository does not keep tenants. Leave it out, or use a repository that does.';

/** Throws `ConfigurationError` if the store has no transactions. `what` names the feature that needs them. */
export function requireTransactions(store: { readonly capabilities: Capabilities }, what: string, fix: string): void {
  if (store.capabilities.transactions) return;
  throw new ConfigurationError(
    `Event Forge: ${what} needs a transaction that is shared with your own writes, and this repository ` +
      `has none. ${fix}`,
  );
}
