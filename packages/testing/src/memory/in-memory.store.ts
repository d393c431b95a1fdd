import type { BoxStats, MessageStore, Store } from '../../../core/src/index.js';
import type {
  Box,
  Capabilities,
  Change,
  ChangeResult,
  ClaimRequest,
  ClaimResult,
  FoundMessage,
  MarkRequest,
  Merge,
  Page,
  PermitRequest,
  Permits,
  Queue,
  Repeat,
  Settlement,
  SettleResult,
  StoreFilter,
  SweepRequest,
  SweepResult,
  TransactionOptions,
  WriteRequest,
} from '../../../core/src/internal.js';
import type { Clock } from '../test-clock.js';
import { BoxState } from './box-state.js';
import { change } from './change.js';
import { claim, renew, resign } from './claim.js';
import { collapse } from './collapse.js';
import { markHandled, merge } from './mark-and-merge.js';
import { describeBox, heartbeat, heldKeys, queues, scan } from './oversight.js';
import { takePermits } from './permits.js';
import { toFound } from './row.js';
import { select, stats } from './select.js';
import { settle } from './settle.js';
import { sweep } from './sweep.js';
import { Transaction, type InMemoryTransaction } from './transaction.js';
import { reserved, write } from './write.js';

/** The options of the in-memory repositories. */
export interface InMemoryOptions {
  /** The clock that decides what is due, such as a `TestClock`. The default is the real time. */
  readonly clock?: Clock;
  /** Members to add to each transaction that this repository begins, such as a fake `query` for code that runs SQL. */
  readonly extendTransaction?: object;
}

/** A `MessageStore` in memory. Each operation does its work synchronously, which makes it atomic. */
export class InMemoryStore implements MessageStore<InMemoryTransaction> {
  readonly capabilities: Capabilities = {
    transactions: true,
    announcements: true,
    lanes: true,
    tenants: true,
    rateLimits: true,
  };
  /** A transaction works in every in-memory repository, so they all have the same scope. */
  readonly transactionScope: object = Transaction;
  private readonly states = new Map<string, BoxState>();
  private readonly clock: Clock;
  private readonly extension: object | undefined;
  private seq = 0;

  constructor(options: InMemoryOptions = {}) {
    this.clock = options.clock ?? { now: (): number => Date.now() };
    this.extension = options.extendTransaction;
  }

  open(): Promise<void> {
    return Promise.resolve();
  }

  /** The messages stay, so that a test can restart its app on the same repository. */
  close(): Promise<void> {
    return Promise.resolve();
  }

  transaction<Result>(
    work: (transaction: InMemoryTransaction) => Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result> {
    return Transaction.run(async (transaction) => {
      const result = await work(this.extension ? transaction.extend(this.extension) : transaction);
      if (options?.mark) await this.markHandled(options.mark.queue, options.mark.request, transaction);
      return result;
    }, options?.signal);
  }

  afterTransaction(transaction: InMemoryTransaction, listener: () => void): void {
    if (transaction instanceof Transaction) transaction.onEnd(listener);
  }

  write(box: Box, request: WriteRequest, transaction: InMemoryTransaction | null): Promise<readonly Repeat[]> {
    return this.within(transaction, (open) => write(this.state(box), request, open));
  }

  reserved(box: Box, repeatKeys: readonly string[]): Promise<readonly Repeat[]> {
    return this.run(box, (state) => reserved(state, repeatKeys));
  }

  claim(queue: Queue, request: ClaimRequest): Promise<ClaimResult> {
    return this.run(queue, (state) => claim(state, queue, request));
  }

  renew(queue: Queue, tokens: readonly string[]): Promise<readonly string[]> {
    return this.run(queue, (state) => renew(state, queue, tokens));
  }

  settle(queue: Queue, settlements: readonly Settlement[]): Promise<SettleResult> {
    return this.within(null, (open) => settle(this.state(queue), queue, settlements, open));
  }

  markHandled(queue: Queue, request: MarkRequest, transaction: InMemoryTransaction | null): Promise<void> {
    return this.within(transaction, (open) => markHandled(this.state(queue), queue, request, open));
  }

  merge(queue: Queue, token: string, merges: readonly Merge[]): Promise<void> {
    return this.run(queue, (state) => {
      merge(state, queue, token, merges);
    });
  }

  takePermits(box: Box, request: PermitRequest): Promise<Permits> {
    return this.run(box, (state) => takePermits(state, request));
  }

  resign(queue: Queue, consumer: string): Promise<void> {
    return this.run(queue, (state) => {
      resign(state, queue, consumer);
    });
  }

  announce(box: Box): void {
    for (const watcher of [...this.state(box).watchers]) {
      try {
        watcher();
      } catch {
        // In a real store the watcher is in another process, so the announcer would never see its error.
      }
    }
  }

  watch(box: Box, listener: () => void): () => void {
    const { watchers } = this.state(box);
    // The listener is wrapped so that, if it is registered twice, each registration can be removed separately.
    const watcher = (): void => {
      listener();
    };
    watchers.add(watcher);
    return () => void watchers.delete(watcher);
  }

  stats(box: Box): Promise<BoxStats> {
    return this.runCollapsed(box, stats);
  }

  find(box: Box, filter: StoreFilter, page: Page): Promise<readonly FoundMessage[]> {
    return this.runCollapsed(box, (state) =>
      select(state, filter, page.after)
        .slice(0, page.limit)
        .map((row) => toFound(row, state.now())),
    );
  }

  count(box: Box, filter: StoreFilter): Promise<number> {
    return this.runCollapsed(box, (state) => select(state, filter).length);
  }

  change(box: Box, kind: Change, filter: StoreFilter, page: Page): Promise<ChangeResult> {
    return this.runCollapsed(box, (state) => change(state, box, kind, filter, page));
  }

  setPaused(box: Box, destination: string | null, paused: boolean): Promise<void> {
    return this.run(box, (state) => {
      if (paused) state.paused.add(destination);
      else state.paused.delete(destination);
    });
  }

  paused(box: Box): Promise<readonly (string | null)[]> {
    return this.run(box, (state) => [...state.paused]);
  }

  sweep(box: Box, request: SweepRequest): Promise<SweepResult | null> {
    return this.run(box, (state) => sweep(state, request));
  }

  clearBox(box: Box): Promise<void> {
    return this.run(box, (state) => {
      state.clear();
    });
  }

  heartbeat(box: Box, beat: Store.Heartbeat): Promise<void> {
    return this.run(box, (state) => {
      heartbeat(state, beat);
    });
  }

  boxes(): Promise<readonly Store.StoredBox[]> {
    return Promise.resolve([...this.states].flatMap(([box, state]) => describeBox(box, state) ?? []));
  }

  queues(box: Box): Promise<readonly Store.QueueStats[]> {
    return this.run(box, queues);
  }

  scan(box: Box, filter: StoreFilter, request: Store.ScanRequest): Promise<Store.ScanResult> {
    return this.run(box, (state) => scan(state, filter, request));
  }

  heldKeys(box: Box, request: Store.HeldKeysRequest): Promise<Store.HeldKeysResult> {
    return this.run(box, (state) => heldKeys(state, request));
  }

  private state({ box }: Box): BoxState {
    const state = this.states.get(box) ?? new BoxState(this.clock, () => ++this.seq);
    this.states.set(box, state);
    return state;
  }

  /** Turns a throw into a rejection, as callers of a store expect. */
  private run<Result>(box: Box, operation: (state: BoxState) => Result): Promise<Result> {
    return new Promise((resolve) => {
      resolve(operation(this.state(box)));
    });
  }

  private runCollapsed<Result>(box: Box, operation: (state: BoxState) => Result): Promise<Result> {
    return this.run(box, (state) => {
      collapse(state, box);
      return operation(state);
    });
  }

  private async within<Result>(
    transaction: InMemoryTransaction | null,
    operation: (transaction: Transaction) => Promise<Result>,
  ): Promise<Result> {
    return transaction === null ? Transaction.run(operation) : operation(Transaction.from(transaction));
  }
}

/**
 * An outbox repository for tests, with real commit and rollback. Services that share an instance act as replicas.
 *
 * @example InboxOutboxModule.forRoot({ outbox: { repository: new InMemoryOutboxRepository({ clock }) }, publisher })
 */
export class InMemoryOutboxRepository extends InMemoryStore {}

/** An inbox repository for tests. A handler's transaction can be used with every in-memory repository. */
export class InMemoryInboxRepository extends InMemoryStore {}
