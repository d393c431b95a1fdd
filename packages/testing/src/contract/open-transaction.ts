import type { MessageStore } from '../../../core/src/index.js';
import type { TransactionOptions } from '../../../core/src/internal.js';

export interface OpenTransaction {
  readonly transaction: unknown;
  commit(): Promise<void>;
  /** Does nothing once the transaction has ended. */
  rollback(): Promise<void>;
}

/** Starts a transaction and holds it open, so that a test can interleave it with others. */
export function openTransaction(store: MessageStore, options?: TransactionOptions): Promise<OpenTransaction> {
  return new Promise((opened, failed) => {
    const ended: Promise<void> = store.transaction(
      (transaction) =>
        new Promise<void>((resolve, reject) => {
          opened({
            transaction,
            commit: () => {
              resolve();
              return ended;
            },
            rollback: () => {
              reject(new Error('The test rolled back.'));
              return ended.catch(() => undefined);
            },
          });
        }),
      options,
    );
    ended.catch(failed);
  });
}
