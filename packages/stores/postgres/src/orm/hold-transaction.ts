import { ignore } from '../../../../kit/src/internal.js';
import { translatePgError } from '../connection/failures.js';
import type { PgClient } from '../connection/pg-shapes.js';
import type { HeldConnection } from '../connection/pg-transaction.js';

/** A library's own way to run a transaction: it commits when `work` resolves, and rolls back when it rejects. */
export type Transact<Transaction> = (work: (transaction: Transaction) => Promise<void>) => Promise<unknown>;

/**
 * Adapts a library's callback transaction to `HeldConnection`, whose begin, commit and rollback are separate calls. The
 * callback stays pending until `commit` or `rollback` is called.
 */
export function holdTransaction<Transaction>(
  client: PgClient,
  transact: Transact<Transaction>,
  release: () => unknown,
): HeldConnection<Transaction> {
  let transaction: Transaction;
  let ended: Promise<unknown> = Promise.resolve();
  let libraryIsEnding = false;
  let decide: (commit: boolean) => void = ignore;
  const decision = new Promise<boolean>((resolve) => (decide = resolve));
  return {
    client,
    get transaction(): Transaction {
      return transaction;
    },
    async begin(settings): Promise<void> {
      await new Promise<unknown>((begun, failed) => {
        ended = transact(async (given) => {
          transaction = given;
          begun(undefined);
          if (!(await decision)) throw new Error('Event Forge rolled the transaction back.');
        });
        ended.then(begun, failed);
      });
      // Knex calls back even if its BEGIN failed.
      if (client.getTransactionStatus() !== 'T') throw new Error('The transaction did not begin.');
      if (settings) await client.query(settings);
    },
    async commit(last): Promise<void> {
      if (last) await client.query(last);
      libraryIsEnding = true;
      decide(true);
      await ended;
    },
    // An error from the library's COMMIT hides the server's, so `translatePgError` would take it for an outage. It is
    // left as it is, and `ConnectionMonitor` notices a real outage.
    explain: (error) => (libraryIsEnding ? error : translatePgError(error)),
    // The libraries swallow a failed ROLLBACK, so the connection's status is checked afterwards.
    async rollback(): Promise<void> {
      decide(false);
      await ended.catch(ignore);
      if (client.getTransactionStatus() !== 'I') await client.query('rollback');
    },
    release(): unknown {
      // If the connection was dropped, the library is still waiting for its callback to end.
      decide(false);
      return release();
    },
  };
}
