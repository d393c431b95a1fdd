import type { DataSource, EntityManager } from 'typeorm';
import {
  translate,
  translateFromLibrary,
  type HeldConnection,
  type PgClient,
  type PgPool,
  type PgSeam,
} from '../../../stores/postgres/src/internal.js';
import { TRANSACTION_ADVICE, connectionOf, OwnQueryRunner, notInitialized } from './query-runners.js';

/** Statements go straight to the `pg` client under TypeORM, whose query log and errors would show the payloads. */
export function postgresAdapter(dataSource: DataSource): PgSeam<EntityManager> {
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
        explain: (error) => (libraryIsEnding ? translateFromLibrary(error) : translate(error)),
        // Work that ended the transaction itself, or left a savepoint open, has confused the runner's own count.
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
