import type { DataSource } from 'typeorm';
import { TransactionRequiredError } from '../../../core/src/index.js';
import { ambientTransaction, hostedTransactions } from '../../../kit/src/internal.js';
import { transactionalHostOf } from './transactional-host.js';

/**
 * Tells when a library behind `@Transactional()` means to leave a transaction, which on SQLite cannot be done. The
 * libraries do not say which propagation they apply, so this watches what they take for the current transaction.
 */
export class Propagation {
  /** True while `start` runs, when it is not yet known whether a library has begun the transaction. */
  isStarting = false;

  /** A transaction is ambient if `createMessage` finds it without being told. */
  constructor(
    private readonly dataSource: DataSource,
    private isAmbient: boolean,
  ) {}

  /** Calls the transaction's work. If that is a library's, it makes the transaction current before it returns. */
  start<Result>(work: () => Result): Result {
    const host = transactionalHostOf(this.dataSource);
    const wasCleared = host.isCleared();
    // The data source always has the host of typeorm-transactional, whether or not the app has that library.
    this.isStarting = host.isInUse() || hostedTransactions(this.dataSource).length > 1;
    try {
      const { result, replaced } = watchHosts(this.dataSource, work);
      this.isAmbient = replaced.length > 0 || (!wasCleared && host.isCleared());
      return result;
    } finally {
      this.isStarting = false;
    }
  }

  /** Whether the caller runs under a propagation such as `NOT_SUPPORTED`. */
  get isSuspended(): boolean {
    return this.isAmbient && this.findsNoTransaction();
  }

  get mayBeSuspended(): boolean {
    return (this.isAmbient || this.isStarting) && this.findsNoTransaction();
  }

  /** Runs the work of a savepoint, and fails it if a library takes it for a separate transaction. */
  async nest(work: () => unknown): Promise<unknown> {
    const { result, replaced } = watchHosts(this.dataSource, work);
    const value = await result;
    if (replaced.some((transaction) => transaction !== undefined)) throw cannotLeave();
    return value;
  }

  private findsNoTransaction(): boolean {
    return ambientTransaction({ transactionScope: this.dataSource }) === undefined;
  }
}

/** Calls `work`, and lists what was current before it for each library whose current transaction it has changed. */
function watchHosts<Result>(dataSource: DataSource, work: () => Result): { result: Result; replaced: unknown[] } {
  const before = hostedTransactions(dataSource);
  const result = work();
  const after = hostedTransactions(dataSource);
  return { result, replaced: before.filter((transaction, index) => transaction !== after[index]) };
}

export function cannotLeave(): TransactionRequiredError {
  return new TransactionRequiredError(
    'SQLite has one writer, so nothing can commit apart from the transaction that is open, as the propagations ' +
      "REQUIRES_NEW and NOT_SUPPORTED (and typeorm-transactional's NESTED) promise. Use the default propagation, or " +
      "make the call after that transaction has ended. For a savepoint, call its manager's transaction().",
  );
}
