import type { MessageStore } from '../../../core/src/index.js';
import type { Capabilities } from '../../../core/src/internal.js';

/** The two functions of Jest or Vitest that the suite needs. */
export interface TestRunner {
  /** Defines a group of tests. */
  readonly describe: (name: string, define: () => void) => unknown;
  /** Defines one test. */
  readonly it: (name: string, test: () => Promise<void>, timeoutMs: number) => unknown;
}

/** What the suite needs to test a store. Each test opens and closes the stores, and uses boxes of its own. */
export interface StoreHarness<Transaction = unknown> {
  /** The store under test. It must allow four calls or open transactions at once. */
  readonly store: MessageStore<Transaction>;
  /** A second store on the same data, as another process would have. Without it, `store` is used for both. */
  readonly replica?: MessageStore<Transaction>;
  /** Moves the store's clock forward. Without it, the suite waits for short periods of real time. */
  readonly advance?: (ms: number) => unknown;
  /**
   * Counts the calls of `store` and `replica` that are waiting for a lock at this moment, for example in `pg_locks`.
   * With it, a test that expects one writer to wait for another sees that wait. Without it, the test only checks that
   * the writer has not finished after 50 ms, which a slow store passes even if it takes no lock.
   */
  readonly countLockWaits?: () => number | Promise<number>;
}

/** Which part of the suite to define. */
export interface StoreContractOptions {
  /** The titles of the topics to run, such as `'transactions'`; all by default. An unknown one is refused. */
  readonly only?: readonly string[];
  /**
   * The capabilities that the store does not declare. Tests that need one are left out, and the suite checks that the
   * services refuse to use it. `lanes`, `tenants`, `rateLimits`, `expiry`, `metadataFilters` and `newestFirst` need not be
   * named: their tests do nothing on a store that does not declare them.
   */
  readonly lacks?: readonly (keyof Capabilities)[];
}
