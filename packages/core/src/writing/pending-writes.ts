interface Writes {
  readonly running: Set<Promise<void>>;
  failure?: { readonly error: unknown };
}

/**
 * The writes that were started by a call which nobody awaits, such as an event emitter's `emit()`. Whoever ends their
 * transaction waits for them first, and does not commit if one has failed.
 */
export class PendingWrites {
  private readonly byTransaction = new WeakMap<object, Writes>();

  add(transaction: unknown, write: Promise<unknown>): void {
    const writes = this.byTransaction.get(transaction as object) ?? { running: new Set() };
    this.byTransaction.set(transaction as object, writes);
    const ended: Promise<void> = write.then(
      () => void writes.running.delete(ended),
      (error: unknown) => {
        writes.running.delete(ended);
        writes.failure ??= { error };
      },
    );
    writes.running.add(ended);
  }

  /** Whether the transaction has a write that has not ended. */
  isWriting(transaction: unknown): boolean {
    return (this.byTransaction.get(transaction as object)?.running.size ?? 0) > 0;
  }

  /** Resolves once each of the transaction's writes has succeeded or failed. */
  async ended(transaction: unknown): Promise<void> {
    const running = this.byTransaction.get(transaction as object)?.running;
    while (running?.size) await Promise.all(running);
  }

  /** Like `ended`, but rejects with the first failure. It does so at every call, until `forget`. */
  async stored(transaction: unknown): Promise<void> {
    await this.ended(transaction);
    const failure = this.byTransaction.get(transaction as object)?.failure;
    if (failure) throw failure.error;
  }

  /** Call it when a transaction ends, because a driver may use the same object for the next one. */
  forget(transaction: unknown): void {
    this.byTransaction.delete(transaction as object);
  }

  /** Runs a part of a transaction, such as a savepoint, and then waits for the writes so far. */
  async after<Result>(transaction: unknown, work: () => Result): Promise<Awaited<Result>> {
    try {
      const result = await work();
      await this.stored(transaction);
      return result;
    } catch (error) {
      // A write that came after the rollback would fail, and be reported as if it had been lost.
      await this.ended(transaction);
      throw error;
    }
  }

  /** Runs the whole work of a transaction, and then waits for its writes. */
  beforeCommit<Result>(transaction: unknown, work: () => Result): Promise<Awaited<Result>> {
    return this.after(transaction, work).finally(() => {
      this.forget(transaction);
    });
  }
}
