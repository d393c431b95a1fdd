import { ConfigurationError } from '../../../../core/src/index.js';
import { AsyncVariable, errorLine, ignore } from '../../../../kit/src/internal.js';
import type { PgClient, PgPool, PgPooledClient } from '../connection/pg-shapes.js';
import type { Transact } from './hold.js';

/**
 * Has a library run a transaction on a connection that we checked out, by answering its call of `pool.connect()`.
 * Left to pick its own, it would send BEGIN on a connection that we could neither check first nor drop if it hung.
 * Every other call reaches the pool unchanged.
 */
export class Lender {
  private readonly loans = new AsyncVariable<{ client?: PgClient }>();

  constructor(pool: PgPool) {
    const connect: (...args: unknown[]) => Promise<PgPooledClient> = pool.connect.bind(pool);
    pool.connect = (...args: unknown[]): Promise<PgPooledClient> => {
      const loan = this.loans.getStore();
      if (!loan?.client || args.length > 0) return connect(...args);
      // We give it back ourselves. The pool sets a new `release` at each checkout.
      const client = Object.assign(loan.client, { release: ignore });
      loan.client = undefined;
      return Promise.resolve(client);
    };
  }

  /** `mismatch` is what to say if the library does not ask this pool for its connection. */
  lend<Transaction>(client: PgClient, transact: Transact<Transaction>, mismatch: string): Transact<Transaction> {
    return async (work) => {
      const loan: { client?: PgClient } = { client };
      try {
        return await this.loans.run(loan, () =>
          transact((transaction) =>
            loan.client ? Promise.reject(new ConfigurationError(mismatch)) : work(transaction),
          ),
        );
      } catch (error) {
        if (!loan.client || error instanceof ConfigurationError) throw error;
        throw new ConfigurationError(`${mismatch} It failed with: ${errorLine(error)}`, { cause: error });
      } finally {
        loan.client = undefined;
      }
    };
  }
}
