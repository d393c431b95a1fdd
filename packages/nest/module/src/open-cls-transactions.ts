import { isDetectingDualWrites, isRecord } from '../../../core/src/internal.js';

/** Knex's transactions are functions. */
const isTransaction = (value: unknown): value is object => isRecord(value) || typeof value === 'function';

/**
 * Knows which transactions of `@nestjs-cls/transactional` are open, for the dual-write detector.
 *
 * A nested `@Transactional()` gets a copy of the CLS store, so work that outlives the transaction still finds it there.
 * The library removes it only from the store in which it first set it, and that removal is taken as its end.
 */
export class OpenClsTransactions {
  private readonly firstStores = new WeakMap<object, unknown>();

  /** Call it before the library's host sets `key` to a transaction, or to undefined. */
  beforeSet(cls: { isActive(): boolean; get(key?: unknown): unknown }, key: unknown, next: unknown): void {
    if (!isDetectingDualWrites() || !cls.isActive()) return;
    const [store, previous] = [cls.get(), cls.get(key)];
    if (isTransaction(previous) && this.firstStores.get(previous) === store) this.firstStores.delete(previous);
    if (isTransaction(next) && next !== previous) this.firstStores.set(next, store);
  }

  has(transaction: unknown): boolean {
    if (!isTransaction(transaction) || !this.firstStores.has(transaction)) return false;
    // TypeORM calls its subscribers' `afterTransactionCommit` before the library hears of the end.
    return (
      (transaction as { queryRunner?: { isTransactionActive?: boolean } }).queryRunner?.isTransactionActive !== false
    );
  }
}
