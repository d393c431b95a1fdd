import { Opening } from '../../../core/src/internal.js';

interface PoolSteps<Pool> {
  /** Asks the library. It throws while that has no pool. */
  find(): Pool;
  /** Migrates or verifies the schema through this pool. */
  prepare(pool: Pool): Promise<void>;
  /** Lets go of whatever was made with the settings of the pool before this one. */
  replaced(pool: Pool): void;
}

/**
 * Follows the pool of a library that can replace it, as TypeORM does in `destroy()` and `initialize()`. The new one
 * may have another login, or lead to another database.
 */
export class CurrentPool<Pool> {
  private last: Pool | undefined;
  private preparation: Opening | undefined;

  constructor(private readonly steps: PoolSteps<Pool>) {}

  /** While the library has no pool this is its last one, because an app may end that before our drain is over. */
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

  /** Prepares each pool once, or again if that failed. */
  prepare(): Promise<void> {
    const pool = this.get();
    return (this.preparation ??= new Opening(() => this.steps.prepare(pool))).run();
  }

  /** Makes the next `prepare` look at the schema again. */
  forgetSchema(): void {
    this.preparation = undefined;
  }
}
