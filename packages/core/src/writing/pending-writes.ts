interface Writes {
  readonly running: Set<Promise<void>>;
  failure?: { readonly error: unknown };
  /** Starts each write that waits for the end of the work. It is defined only while `beforeCommit` runs that work. */
  postponed?: (() => void)[] | undefined;
}

/** How far one run of a transaction's work has got. The commit or the rollback follows when it is no longer running. */
export interface WorkStatus {
  state: 'running' | 'returned' | 'failed';
}

/**
 * The writes that were started by a call which nobody awaits, such as an event emitter's `emit()`. Whoever ends their
 * transaction waits for them first, and does not commit if one has failed.
 */
export class PendingWrites {
  /** An ORM that has several objects for one transaction replaces this, to return the same for all of them. */
  identify = (transaction: unknown): unknown => transaction;
  private readonly byTransaction = new WeakMap<object, Writes>();
  private readonly statuses = new WeakMap<object, WorkStatus>();

  add(transaction: unknown, write: Promise<unknown>): void {
    const writes = this.findOrCreate(transaction);
    const ended: Promise<void> = write.then(
      () => void writes.running.delete(ended),
      (error: unknown) => {
        writes.running.delete(ended);
        writes.failure ??= { error };
      },
    );
    writes.running.add(ended);
  }

  /**
   * Has `start` called once the transaction's work has succeeded, which may then `add` a write. Returns false, and does
   * nothing, unless that work is running in `beforeCommit`.
   */
  postpone(transaction: unknown, start: () => void): boolean {
    return this.find(transaction)?.postponed?.push(start) !== undefined;
  }

  /** The status of the latest work that `beforeCommit` has run in this transaction. It outlasts `forget`. */
  statusOf(transaction: unknown): Readonly<WorkStatus> | undefined {
    return this.statuses.get(this.identify(transaction) as object);
  }

  /** Whether the transaction has a write that has started and not ended. */
  isWriting(transaction: unknown): boolean {
    return (this.find(transaction)?.running.size ?? 0) > 0;
  }

  /** Resolves once each write that has started has succeeded or failed. */
  async ended(transaction: unknown): Promise<void> {
    const running = this.find(transaction)?.running;
    while (running?.size) await Promise.all(running);
  }

  /** Like `ended`, but rejects with the first failure. It does so at every call, until `forget`. */
  async stored(transaction: unknown): Promise<void> {
    await this.ended(transaction);
    const failure = this.find(transaction)?.failure;
    if (failure) throw failure.error;
  }

  /** Call it when a transaction ends, because a driver may use the same object for the next one. */
  forget(transaction: unknown): void {
    this.byTransaction.delete(this.identify(transaction) as object);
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

  /** Runs the whole work of a transaction, and then waits for its writes. Inside another such call, it is `after`. */
  async beforeCommit<Result>(transaction: unknown, work: () => Result): Promise<Awaited<Result>> {
    const writes = Object(transaction) === transaction ? this.findOrCreate(transaction) : undefined;
    if (!writes || writes.postponed) return await this.after(transaction, work);
    const postponed: (() => void)[] = (writes.postponed = []);
    const status: WorkStatus = { state: 'running' };
    this.statuses.set(this.identify(transaction) as object, status);
    try {
      const result = await work();
      status.state = 'returned';
      writes.postponed = undefined;
      for (const start of postponed) start();
      await this.stored(transaction);
      return result;
    } catch (error) {
      status.state = 'failed';
      await this.ended(transaction);
      throw error;
    } finally {
      this.forget(transaction);
    }
  }

  private find(transaction: unknown): Writes | undefined {
    return this.byTransaction.get(this.identify(transaction) as object);
  }

  private findOrCreate(transaction: unknown): Writes {
    const writes = this.find(transaction) ?? { running: new Set() };
    this.byTransaction.set(this.identify(transaction) as object, writes);
    return writes;
  }
}
