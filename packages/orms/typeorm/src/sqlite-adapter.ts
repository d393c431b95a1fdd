import type { DataSource, EntityManager } from 'typeorm';
import { checkDriver, ignore } from '../../../kit/src/internal.js';
import type { HeldTransaction, SqliteAdapter } from '../../../stores/sqlite/src/internal.js';
import { activeRunnerOf, TRANSACTION_ADVICE } from './query-runners.js';
import { retire, sqliteRunnersOf } from './sqlite-runners.js';
import { transactionalHostOf } from './transactional-host.js';

/**
 * Connects the SQLite store to TypeORM. The store's statements go directly to the better-sqlite3 database, because
 * TypeORM's query log and errors would show the payloads.
 */
export function sqliteAdapter(dataSource: DataSource, lockTimeoutMs: number): SqliteAdapter<EntityManager> {
  checkDriver('better-sqlite3');
  const runners = sqliteRunnersOf(dataSource);
  runners.timeoutMs = Math.max(runners.timeoutMs, lockTimeoutMs);
  return {
    scope: dataSource,
    advice: TRANSACTION_ADVICE,
    database: () => runners.database,
    hold(session): HeldTransaction<EntityManager> {
      let storeIsEnding = false;
      const runner = runners.runnerFor(session, () => storeIsEnding);
      // TypeORM replaces the runner's manager whenever it hands the runner out.
      const { manager } = runner;
      return {
        transaction: manager,
        begin: () => runner.startTransaction(),
        commit(): Promise<void> {
          storeIsEnding = true;
          return runner.commitTransaction();
        },
        async rollback(): Promise<void> {
          storeIsEnding = true;
          if (runner.isTransactionActive) await runner.rollbackTransaction().catch(ignore);
        },
        release(committed): void {
          retire(runner);
          transactionalHostOf(dataSource).ended(manager, committed);
        },
      };
    },
    ownerOf(transaction): ReturnType<SqliteAdapter<EntityManager>['ownerOf']> {
      const runner = activeRunnerOf(dataSource, transaction);
      return runner && (runners.sessionOf(runner) ?? 'app');
    },
  };
}
