import { ConfigurationError } from '../../../../core/src/index.js';
import { AsyncVariable, errorLine, ignore } from '../../../../kit/src/internal.js';
import type { PgClient, PgPool, PgPooledClient } from '../connection/pg-shapes.js';
import type { Transact } from './hold-transaction.js';

/**
 * Makes a library run a transaction on a connection that the store has checked out. It replaces `pool.connect`, and
 * returns that connection to the one call that the library makes for the transaction. Every other call reaches the pool
 * unchanged.
 *
 * If the library picked its own connection, the store could neither check it before BEGIN nor drop it if it hung.
 */
export class PoolConnectOverride {
  private readonly overrides = new AsyncVariable<{ client?: PgClient }>();

  constructor(pool: PgPool) {
    const connect: (...args: unknown[]) => Promise<PgPooledClient> = pool.connect.bind(pool);
    pool.connect = (...args: unknown[]): Promise<PgPooledClient> => {
      const override = this.overrides.getStore();
      if (!override?.client || args.length > 0) return connect(...args);
      // The store releases the client, so the library must not. The pool sets a new `release` at each checkout.
      const client = Object.assign(override.client, { release: ignore });
      override.client = undefined;
      return Promise.resolve(client);
    };
  }

  /**
   * Returns a `transact` that runs on `client`. `mismatch` is the error message for a library that does not ask this
   * pool for its connection.
   */
  runOn<Transaction>(client: PgClient, transact: Transact<Transaction>, mismatch: string): Transact<Transaction> {
    return async (work) => {
      const override: { client?: PgClient } = { client };
      try {
        return await this.overrides.run(override, () =>
          transact((transaction) =>
            override.client ? Promise.reject(new ConfigurationError(mismatch)) : work(transaction),
          ),
        );
      } catch (error) {
        if (!override.client || error instanceof ConfigurationError) throw error;
        throw new ConfigurationError(`${mismatch} It failed with: ${errorLine(error)}`, { cause: error });
      } finally {
        override.client = undefined;
      }
    };
  }
}
