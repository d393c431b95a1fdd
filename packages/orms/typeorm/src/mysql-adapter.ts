import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { ConfigurationError, StoreUnavailableError } from '../../../core/src/index.js';
import {
  checkOut,
  type HeldConnection,
  type MySqlConnection,
  type MySqlPool,
  type MySqlSeam,
} from '../../../stores/mysql/src/internal.js';
import { TRANSACTION_ADVICE, connectionOf, OwnQueryRunner, notInitialized } from './query-runners.js';

interface MySqlDriver {
  readonly pool?: MySqlPool;
  /** Takes the place of `pool` under `replication`. */
  readonly poolCluster?: { readonly _nodes?: { readonly MASTER?: { readonly pool: MySqlPool } } };
}

function unknownInternals(): ConfigurationError {
  return new ConfigurationError(
    "Event Forge cannot reach the master's pool under the replication option of this TypeORM and mysql2. Install " +
      'versions that event-forge supports, or give it a DataSource without replication.',
  );
}

function masterOf({ _nodes: nodes }: NonNullable<MySqlDriver['poolCluster']>): MySqlPool {
  if (!nodes) throw unknownInternals();
  if (nodes.MASTER) return nodes.MASTER.pool;
  throw new StoreUnavailableError(
    "mysql2 has removed the master from the DataSource's pool cluster for good, because the app's connections to it " +
      'failed. Restart the app, and set replication.restoreNodeTimeout so that the master comes back by itself.',
  );
}

export function mySqlPoolOf(dataSource: DataSource): MySqlPool {
  const driver = dataSource.driver as MySqlDriver;
  const pool = driver.poolCluster ? masterOf(driver.poolCluster) : driver.pool;
  if (!pool) throw notInitialized();
  if (typeof pool.execute === 'function') return pool;
  throw new ConfigurationError(
    "The DataSource uses the mysql package, but Event Forge needs mysql2. Run: npm install mysql2, and set connectorPackage: 'mysql2'.",
  );
}

/**
 * Under `replication`, mysql2 counts failed checkouts and removes the master for good at the fifth, which its own
 * retries reach within one call. So the runner is given a connection from the master's pool, past that count.
 */
async function connect(dataSource: DataSource, runner: QueryRunner): Promise<MySqlConnection> {
  if (!(dataSource.driver as MySqlDriver).poolCluster) return (await runner.connect()) as MySqlConnection;
  const connection = await checkOut(mySqlPoolOf(dataSource));
  Object.assign(runner, { databaseConnection: connection });
  if ((await runner.connect().catch(() => undefined)) === connection) return connection;
  connection.release();
  await runner.release();
  throw unknownInternals();
}

/** Statements go straight to the `mysql2` connection under TypeORM, whose query log and errors would show the payloads. */
export function mySqlAdapter(dataSource: DataSource): MySqlSeam<EntityManager> {
  return {
    scope: dataSource,
    advice: TRANSACTION_ADVICE,
    pool: () => mySqlPoolOf(dataSource),
    async checkOut(): Promise<HeldConnection<EntityManager>> {
      const held = new OwnQueryRunner(dataSource);
      return {
        connection: await connect(dataSource, held.runner),
        transaction: held.runner.manager,
        begin: () => held.runner.startTransaction(),
        commit: () => held.runner.commitTransaction(),
        rollback: () => held.rollback(),
        release: (committed) => held.release(committed),
      };
    },
    connectionOf: (transaction) => connectionOf<MySqlConnection>(dataSource, transaction),
  };
}
