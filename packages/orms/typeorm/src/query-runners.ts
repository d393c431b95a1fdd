import type { DataSource, QueryRunner } from 'typeorm';
import { ConfigurationError } from '../../../core/src/index.js';
import { ignore, isRecord } from '../../../kit/src/internal.js';
import { transactionalHostOf } from './transactional-host.js';

/** Completes the sentence "Pass …" in the error for a value that is not an open transaction. */
export const TRANSACTION_ADVICE =
  'the EntityManager that dataSource.transaction() gives you, or a QueryRunner after startTransaction()';

export const isMySql = ({ type }: { readonly type: string }): boolean => type === 'mysql' || type === 'mariadb';

export const isSqlite = ({ type }: { readonly type: string }): boolean => type === 'better-sqlite3';

export function requireSupported({ type }: { readonly type: string }): void {
  if (type === 'postgres' || isMySql({ type }) || isSqlite({ type })) return;
  throw new ConfigurationError(
    `The TypeORM repositories support data sources of type postgres, mysql, mariadb and better-sqlite3, but this one is ${type}.`,
  );
}

export function notInitialized(): ConfigurationError {
  return new ConfigurationError('The DataSource is not initialized. Await dataSource.initialize() first.');
}

/** The data source of a manager or a runner. It is `connection` before TypeORM 1, and `dataSource` from then on. */
export function dataSourceOf(owner: { dataSource?: unknown; connection?: unknown }): DataSource {
  return (owner.dataSource ?? owner.connection) as DataSource;
}

/** The runner of an EntityManager, or the QueryRunner itself, if that is in a transaction. */
export function activeRunnerOf(dataSource: DataSource, transaction: unknown): QueryRunner | undefined {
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
  return runner;
}

/** The driver's connection under an EntityManager or a QueryRunner, if that is in a transaction. */
export function connectionOf<Connection>(
  dataSource: DataSource,
  transaction: unknown,
): Promise<Connection> | undefined {
  return activeRunnerOf(dataSource, transaction)?.connect() as Promise<Connection> | undefined;
}

/** A query runner on the primary database, for a transaction that the store starts itself. */
export class OwnQueryRunner {
  readonly runner: QueryRunner;

  constructor(private readonly dataSource: DataSource) {
    this.runner = dataSource.createQueryRunner('master');
  }

  /**
   * Rolls back through TypeORM, and ignores a failure. That can come from a subscriber, or from a nested transaction
   * that the server has ended. The caller must then check the connection, and roll back there if necessary.
   */
  async rollback(): Promise<void> {
    if (this.runner.isTransactionActive) await this.runner.rollbackTransaction().catch(ignore);
  }

  release(committed = false): Promise<void> {
    transactionalHostOf(this.dataSource).ended(this.runner.manager, committed);
    return this.runner.release();
  }
}
