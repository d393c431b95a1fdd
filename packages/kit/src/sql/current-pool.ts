import { RunOnce } from '../../../core/src/internal.js';

interface PoolSteps<Pool> {
  /** Gets the library's current pool. It throws if the library has none. */
  find(): Pool;
  /** Migrates or verifies the schema through this pool. */
  prepare(pool: Pool): Promise<void>;
  /** Called when the pool has been replaced, to release whatever was made with the old pool's settings. */
  replaced(pool: Pool): void;
}

/**
 * Tracks the pool of a library that can replace it, as TypeORM does in `destroy()` and `initialize()`. The new pool may
 * have another login, or lead to another database.
 */
export class CurrentPool<Pool> {
  private last: Pool | undefined;
  private preparation = new RunOnce();

  constructor(private readonly steps: PoolSteps<Pool>) {}

  /**
   * Returns the current pool. If the library has none, it returns the last one, because an app may close its pool
   * before the box has finished draining.
   */
  get(): Pool {
    const before = this.last;
    try {
      this.last = this.steps.find();
    } catch (error) {
      if (before === undefined) throw error;
      return before;
    }
    if (before !== undefined && before !== this.last) {
      this.forgetSchema();
      this.steps.replaced(this.last);
    }
    return this.last;
  }

  /** Migrates or verifies the schema, once for each pool. After a failure, the next call tries again. */
  prepare(): Promise<void> {
    const pool = this.get();
    return this.preparation.run(() => this.steps.prepare(pool));
  }

  /** Makes the next `prepare` look at the schema again. */
  forgetSchema(): void {
    this.preparation = new RunOnce();
  }
}
