import type { DataSource, QueryRunner } from 'typeorm';
import { ConfigurationError } from '../../../core/src/index.js';
import { ignore, isRecord } from '../../../kit/src/internal.js';
import { transactionalHostOf } from './transactional-host.js';

export const TRANSACTION_ADVICE =
  'the EntityManager that dataSource.transaction() gives you, or a QueryRunner after startTransaction()';

export const isMySql = ({ type }: { readonly type: string }): boolean => type === 'mysql' || type === 'mariadb';

export function requireSupported({ type }: { readonly type: string }): void {
  if (type === 'postgres' || isMySql({ type })) return;
  throw new ConfigurationError(
    `The TypeORM repositories support data sources of type postgres, mysql and mariadb, but this one is ${type}.`,
  );
}

export function notInitialized(): ConfigurationError {
  return new ConfigurationError('The DataSource is not initialized. Await dataSource.initialize() first.');
}

/** TypeORM 1 renamed `connection` to `dataSource`. */
export function dataSourceOf(owner: { dataSource?: unknown; connection?: unknown }): DataSource {
  return (owner.dataSource ?? owner.connection) as DataSource;
}

/** The driver's connection under an EntityManager or a QueryRunner, if that is in a transaction. */
export function connectionOf<Connection>(
  dataSource: DataSource,
  transaction: unknown,
): Promise<Connection> | undefined {
  if (!isRecord(transaction)) return undefined;
  const runner = ('isTransactionActive' in transaction ? transaction : transaction.queryRunner) as
    QueryRunner | undefined;
  if (!runner?.isTransactionActive || runner.isReleased) return undefined;
  if (dataSourceOf(runner) !== dataSource) {
    throw new ConfigurationError(
      "The transaction belongs to another DataSource than the repository's, so the message would be stored " +
        'where nothing reads it. Give that data source a box of its own.',
    );
  }
  return runner.connect() as Promise<Connection>;
}

/** A query runner on the primary, for a transaction of the store's own. */
export class OwnQueryRunner {
  readonly runner: QueryRunner;

  constructor(private readonly dataSource: DataSource) {
    this.runner = dataSource.createQueryRunner('master');
  }

  /**
   * It can fail in a subscriber, or on a nested transaction that the server has ended. Whoever calls it asks the
   * connection afterwards, and rolls back there if need be.
   */
  async rollback(): Promise<void> {
    if (this.runner.isTransactionActive) await this.runner.rollbackTransaction().catch(ignore);
  }

  release(committed = false): Promise<void> {
    transactionalHostOf(this.dataSource).ended(this.runner.manager, committed);
    return this.runner.release();
  }
}
