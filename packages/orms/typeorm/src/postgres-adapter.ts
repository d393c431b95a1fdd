import type { DataSource, EntityManager } from 'typeorm';
import {
  translateFromLibrary,
  translatePgError,
  type HeldConnection,
  type PgAdapter,
  type PgClient,
  type PgPool,
} from '../../../stores/postgres/src/internal.js';
import { connectionOf, notInitialized, OwnQueryRunner, TRANSACTION_ADVICE } from './query-runners.js';

/**
 * Connects the PostgreSQL store to TypeORM. The store's statements go directly to the underlying `pg` client, because
 * TypeORM's query log and errors would show the payloads.
 */
export function postgresAdapter(dataSource: DataSource): PgAdapter<EntityManager> {
  return {
    scope: dataSource,
    advice: TRANSACTION_ADVICE,
    pool(): PgPool {
      const { master } = dataSource.driver as { master?: PgPool };
      if (master) return master;
      throw notInitialized();
    },
    async checkOut(): Promise<HeldConnection<EntityManager>> {
      const held = new OwnQueryRunner(dataSource);
      const client = (await held.runner.connect()) as PgClient;
      let libraryIsEnding = false;
      return {
        client,
        transaction: held.runner.manager,
        async begin(settings): Promise<void> {
          await held.runner.startTransaction();
          if (settings) await client.query(settings);
        },
        async commit(last): Promise<void> {
          if (last) await client.query(last);
          libraryIsEnding = true;
          await held.runner.commitTransaction();
        },
        explain: (error) => (libraryIsEnding ? translateFromLibrary(error) : translatePgError(error)),
        // The runner's transaction depth is wrong if the work ended the transaction itself or left a savepoint open, so
        // the connection is checked afterwards.
        async rollback(): Promise<void> {
          await held.rollback();
          if (client.getTransactionStatus() !== 'I') await client.query('rollback');
        },
        release: (committed) => held.release(committed),
      };
    },
    clientOf: (transaction) => connectionOf<PgClient>(dataSource, transaction),
  };
}
