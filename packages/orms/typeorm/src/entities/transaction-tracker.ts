import type { EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { TransactionRequiredError } from '../../../../core/src/index.js';
import { DEADLOCK, errnoOf, isInTransaction, type MySqlConnection } from '../../../../stores/mysql/src/internal.js';
import { dataSourceOf, isMySql } from '../query-runners.js';

/** What has happened in a transaction, or in one of its nested transactions (savepoints). */
export interface TransactionLevel {
  /** The steps that restore the entities' events and ids if this level is rolled back. */
  readonly undo: (() => void)[];
  /** How many INSERT, UPDATE and DELETE statements have succeeded. */
  writes: number;
  /** Set when rows were changed but their events could not be written. */
  failure?: { readonly cause: unknown };
}

interface Event {
  readonly queryRunner: QueryRunner;
}

/**
 * A TypeORM subscriber that tracks transactions and savepoints. After a rollback it makes the entities' events pending
 * again, and it prevents the commit of rows whose events could not be written.
 */
export class TransactionTracker implements EntitySubscriberInterface {
  /** The entities that TypeORM has inserted. */
  readonly inserted = new WeakSet<object>();
  /** Whether TypeORM has reported any query to it, which proves that it is subscribed. */
  subscribed = false;
  /** Each runner's open levels, innermost last. A level that began before the first save is created when needed. */
  private readonly levels = new WeakMap<QueryRunner, TransactionLevel[]>();

  levelOf(runner: QueryRunner): TransactionLevel {
    const levels = this.levels.get(runner) ?? [];
    this.levels.set(runner, levels);
    const level = levels.at(-1) ?? { undo: [], writes: 0 };
    if (levels.length === 0) levels.push(level);
    return level;
  }

  afterInsert({ entity }: { readonly entity?: object }): void {
    if (entity) this.inserted.add(entity);
  }

  afterTransactionStart({ queryRunner }: Event): void {
    this.levels.get(queryRunner)?.push({ undo: [], writes: 0 });
  }

  beforeTransactionCommit({ queryRunner }: Event): void {
    const failure = this.levels.get(queryRunner)?.at(-1)?.failure;
    if (!failure) return;
    throw new TransactionRequiredError(
      'The transaction cannot commit: an entity was saved in it, but its events could not be written. Roll it back. ' +
        'To carry on after such an error, give the save a nested transaction.',
      failure,
    );
  }

  afterQuery(
    event: Event & {
      readonly query: string;
      readonly success?: boolean;
      readonly rawResults?: unknown;
      readonly error?: unknown;
    },
  ): void {
    this.subscribed = true;
    const level = this.levels.get(event.queryRunner)?.at(-1);
    if (level && event.success && /^(INSERT|UPDATE|DELETE) /i.test(event.query)) level.writes++;
    // After a deadlock MySQL rolls back the whole transaction, with its savepoints, but a later COMMIT still succeeds.
    if (errnoOf(event.error) === DEADLOCK) {
      const undos = this.levels.get(event.queryRunner)?.flatMap(({ undo }) => undo.splice(0)) ?? [];
      for (const undo of undos.reverse()) undo();
    }
    if (!/^COMMIT\b/i.test(event.query)) return;
    // PostgreSQL answers the COMMIT of a failed transaction with a rollback, which TypeORM takes for success.
    if ((event.rawResults as { command?: string } | undefined)?.command === 'ROLLBACK') {
      this.beforeTransactionRollback(event);
    }
  }

  afterTransactionCommit({ queryRunner }: Event): void {
    if (!queryRunner.isTransactionActive) this.levels.delete(queryRunner);
    const released = this.levels.get(queryRunner)?.pop();
    for (const undo of released?.undo ?? []) this.levelOf(queryRunner).undo.push(undo);
  }

  /** Undoes before the rollback, not after it, because on a lost connection the ROLLBACK fails and no event follows. */
  beforeTransactionRollback({ queryRunner }: Event): void {
    for (const undo of this.levels.get(queryRunner)?.pop()?.undo.reverse() ?? []) undo();
  }
}

/**
 * Throws if MySQL has ended the transaction, which TypeORM does not notice. A row that was saved then would commit at
 * once, while its events would be refused.
 */
export async function requireStillOpen(runner: QueryRunner): Promise<void> {
  if (!isMySql(dataSourceOf(runner).options)) return;
  if (await isInTransaction((await runner.connect()) as MySqlConnection)) return;
  throw new TransactionRequiredError(
    'An entity with events was saved in a transaction that a deadlock or a DDL statement has ended, so its row and ' +
      'its events could not be written together. Start the transaction again.',
  );
}
