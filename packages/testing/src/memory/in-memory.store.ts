import type { Store } from '../../../core/src/index.js';
import type {
  Box,
  Change,
  ChangeResult,
  ClaimRequest,
  ClaimResult,
  Page,
  Queue,
  Settlement,
  SettleResult,
  StoreFilter,
} from '../../../core/src/internal.js';
import { PortableStore, type PortableClaimRequest } from '../../../stores/portable/src/internal.js';
import type { Clock } from '../test-clock.js';
import { MemoryStorage } from './memory-storage.js';
import type { InMemoryTransaction } from './transaction.js';

/** The options of the in-memory repositories. */
export interface InMemoryOptions {
  /** The clock that decides what is due, such as a `TestClock`. The default is the real time. */
  readonly clock?: Clock;
  /** Members to add to each transaction that this repository begins, such as a fake `query` for code that runs SQL. */
  readonly extendTransaction?: object;
}

/** What has become due in a box since its time was last reported. */
interface SinceReport {
  /** Every message after this one was written since. */
  readonly lastSeq: number;
  /** The `seq` of each message that has been retried or deferred since. */
  readonly putOff: Set<number>;
}

/**
 * A `MessageStore` in memory.
 *
 * A flush takes the time that a claim or a change reported, and passes it back as `dueBy`. A test's clock may stand
 * still, so what became due after that report counts as later even if its time is the same. Otherwise, a flush of
 * messages that keep causing each other would never end.
 */
export class InMemoryStore extends PortableStore<InMemoryTransaction> {
  /** @internal */
  readonly extension: object | undefined;
  private readonly memory: MemoryStorage;
  private readonly sinceReport = new Map<string, SinceReport>();

  constructor(options: InMemoryOptions = {}) {
    const memory = new MemoryStorage(options.clock ?? { now: (): number => Date.now() }, options.extendTransaction);
    super(memory);
    this.memory = memory;
    this.extension = options.extendTransaction;
  }

  override open(): Promise<void> {
    return this.memory.open();
  }

  /** The counts are exact, so there is no cap to give. */
  override queues(box: Box): Promise<readonly Store.QueueStats[]> {
    return super.queues(box, Infinity);
  }

  override claim(queue: Queue, request: ClaimRequest): Promise<ClaimResult> {
    const { dueBy } = request;
    const isLate = dueBy === undefined ? undefined : this.lateness(queue, dueBy);
    // The hints trade promptness for speed, and would make a test wait for real time to pass.
    const adjusted: PortableClaimRequest = { ...request, patient: false, after: undefined, isLate };
    const result = super.claim(queue, adjusted);
    return dueBy === undefined ? this.reporting(queue, result) : result;
  }

  override change(box: Box, kind: Change, filter: StoreFilter, page: Page): Promise<ChangeResult> {
    return this.reporting(box, super.change(box, kind, filter, page));
  }

  override settle(queue: Queue, settlements: readonly Settlement[]): Promise<SettleResult> {
    for (const { kind, seq } of settlements.flatMap(({ outcomes }) => outcomes)) {
      if (kind === 'retry' || kind === 'defer') this.sinceReport.get(queue.box)?.putOff.add(seq);
    }
    return super.settle(queue, settlements);
  }

  /** In a real store the watcher is in another process, so the announcer would never see its error. */
  override watch(box: Box, listener: () => void): () => void {
    return super.watch(box, () => {
      try {
        listener();
      } catch {
        // It must not keep the other watchers from being called.
      }
    });
  }

  private async reporting<Result>({ box }: Box, reported: Promise<Result>): Promise<Result> {
    const result = await reported;
    this.sinceReport.set(box, { lastSeq: this.memory.lastSeq, putOff: new Set() });
    return result;
  }

  private lateness({ box }: Box, dueBy: number): PortableClaimRequest['isLate'] {
    const { lastSeq = 0, putOff } = this.sinceReport.get(box) ?? {};
    return ({ seq, dueAt }): boolean => dueAt === dueBy && (seq > lastSeq || putOff?.has(seq) === true);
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
