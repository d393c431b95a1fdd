import { ignore } from '../../../../kit/src/internal.js';
import { translate } from '../connection/failures.js';
import type { PgClient } from '../connection/pg-shapes.js';
import type { HeldConnection } from '../connection/pg-transaction.js';

/** A library's own way to run a transaction: it commits when `work` resolves, and rolls back when it rejects. */
export type Transact<Transaction> = (work: (transaction: Transaction) => Promise<void>) => Promise<unknown>;

/** Holds a library's callback transaction open on `client`, so that it can be begun and ended in steps. */
export function hold<Transaction>(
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
    // A library's own error hides the server's, and would pass for an outage. The witness tells a real one.
    explain: (error) => (libraryIsEnding ? error : translate(error)),
    // The libraries swallow a failed ROLLBACK, so only the connection can tell.
    async rollback(): Promise<void> {
      decide(false);
      await ended.catch(ignore);
      if (client.getTransactionStatus() !== 'I') await client.query('rollback');
    },
    release(): unknown {
      // After a connection was dropped, the library still waits for its callback.
      decide(false);
      return release();
    },
  };
}
