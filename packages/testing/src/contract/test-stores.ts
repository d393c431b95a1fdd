import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MessageStore } from '../../../core/src/index.js';
import { defaultLogger, type Queue, type TransactionOptions } from '../../../core/src/internal.js';
import { eventually, staysPending } from './assertions.js';
import { DESTINATION, HOUR } from './fixtures.js';
import type { StoreHarness } from './harness.js';
import { openTransaction, type OpenTransaction } from './open-transaction.js';

/** How long a call has to stay unfinished to count as waiting, if the harness cannot see locks. */
const ASSUMED_WAIT_MS = 50;

/** The state of one test: its open stores, their clock, and what has to be cleaned up. */
export class TestStores {
  readonly store: MessageStore;
  readonly replica: MessageStore;
  /** Whether the test's handlers are transactional. */
  handlersHaveTransactions: boolean;
  private readonly cleanups: (() => unknown)[] = [];
  private readonly transactions: OpenTransaction[] = [];

  protected constructor(private readonly harness: StoreHarness) {
    this.store = harness.store;
    this.replica = harness.replica ?? harness.store;
    this.handlersHaveTransactions = this.hasTransactions;
  }

  get hasTransactions(): boolean {
    return this.store.capabilities.transactions ?? false;
  }

  /** Registers a cleanup. Cleanups run after the test, in reverse order. */
  defer(cleanup: () => unknown): void {
    this.cleanups.unshift(cleanup);
  }

  /** A box name that no other test has. */
  uniqueName(): string {
    return `contract-${randomUUID()}`;
  }

  async begin(options?: TransactionOptions): Promise<OpenTransaction> {
    const open = await openTransaction(this.store, options);
    this.transactions.push(open);
    return open;
  }

  /** The store's time. It comes from a change to an empty box, so reading it affects nothing. */
  async now(): Promise<number> {
    return (await this.store.change(this.emptyQueue(), 'resolve', {}, { after: 0, limit: 1 })).now;
  }

  /** Resolves once more than `ms` have passed on the store's clock. */
  async pass(ms: number): Promise<void> {
    if (this.harness.advance) {
      await this.harness.advance(ms + 1);
      return;
    }
    // One extra millisecond, because a store may keep more precise times than it reports.
    const end = (await this.now()) + ms + 1;
    await eventually(`${ms} ms have passed in the store`, async () => (await this.now()) > end);
  }

  /** Resolves once a call is waiting for a lock. Fails if `work`, which makes that call, ends first. */
  async waitsForLock(work: Promise<unknown>): Promise<void> {
    const { harness } = this;
    if (!harness.countLockWaits) return staysPending(work, sleep(ASSUMED_WAIT_MS));
    let ended = false;
    const watched = work.finally(() => (ended = true));
    const isWaiting = async (): Promise<boolean> => ended || ((await harness.countLockWaits?.()) ?? 0) > 0;
    return staysPending(watched, eventually('a call waits for a lock', isWaiting));
  }

  /** Opens the stores for the test, and cleans up after it. */
  protected async during(test: () => Promise<void>): Promise<void> {
    try {
      const opening = [this.store, this.replica].map(async (store) => {
        await store.open(defaultLogger);
        this.defer(() => store.close());
      });
      // If one fails, the other must still have finished, so that it is closed.
      await Promise.allSettled(opening);
      await Promise.all(opening);
      await test();
    } finally {
      // Transactions are rolled back first and all at once, because after a failure they may be waiting for each other.
      await Promise.all(this.transactions.map((open) => open.rollback()));
      for (const cleanup of this.cleanups) await cleanup();
    }
  }

  /** A queue in a new box, which keeps its history and whose leases last longer than the test. */
  protected emptyQueue(): Queue {
    return {
      box: `outbox:${this.uniqueName()}`,
      destination: DESTINATION,
      leaseMs: HOUR,
      maxRetries: 3,
      keepHistory: true,
      deadLettersHoldKey: true,
    };
  }
}
