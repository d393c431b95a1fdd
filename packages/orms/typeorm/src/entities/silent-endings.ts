import type { QueryRunner } from 'typeorm';
import { TransactionRequiredError } from '../../../../core/src/index.js';
import { isInTransaction, type MySqlConnection } from '../../../../stores/mysql/src/internal.js';
import { dataSourceOf, isMySql } from '../query-runners.js';

/** TypeORM does not notice when MySQL ends a transaction. A row would then commit at once, and its events be refused. */
export async function requireStillOpen(runner: QueryRunner): Promise<void> {
  if (!isMySql(dataSourceOf(runner).options)) return;
  if (await isInTransaction((await runner.connect()) as MySqlConnection)) return;
  throw new TransactionRequiredError(
    'An entity with events was saved in a transaction that a deadlock or a DDL statement has ended, so its row and ' +
      'its events could not be written together. Start the transaction again.',
  );
}
