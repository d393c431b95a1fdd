import { LeaseLostError, type BoxStats, type Logger, type MessageStore, type Store } from '../../../core/src/index.js';
import {
  isAffectedByCollapse,
  type Box,
  type Capabilities,
  type Change,
  type ChangeResult,
  type ClaimRequest,
  type ClaimResult,
  type Finding,
  type FoundMessage,
  type MarkRequest,
  type Merge,
  type Page,
  type PermitRequest,
  type Permits,
  type Queue,
  type Repeat,
  type ReplayRequest,
  type Settlement,
  type SettleResult,
  type StoreFilter,
  type SweepRequest,
  type SweepResult,
  type TransactionOptions,
  type WriteRequest,
} from '../../../kit/src/internal.js';
import { amend, erase } from './amend-and-erase.js';
import { auditEntries, saveAuditEntry } from './audit.js';
import { change, replayIn } from './change.js';
import { claim, resign } from './claim.js';
import { collapseBox } from './collapse.js';
import { renew } from './lease.js';
import { QueueStep } from './queue-step.js';
import { markHandled, merge } from './mark-and-merge.js';
import { boxes, heartbeat, heldKeys, paused, setPaused } from './oversight.js';
import { takePermits } from './permits.js';
import { Search } from './search.js';
import { settle } from './settle.js';
import { queues, stats } from './stats.js';
import type { Step, Storage } from './storage.js';
import { clearBox, sweep } from './sweep.js';
import { reserved, write } from './write.js';

/** A `MessageStore` that runs the queue's rules in this process, on any database for which there is a `Storage`. */
export class PortableStore<Transaction> implements MessageStore<Transaction> {
  readonly capabilities: Capabilities;
  readonly transactionScope: object;
  readonly diagnose?: () => Promise<readonly Finding[]>;
  private readonly storage: Storage<Transaction>;

  /** @internal */
  constructor(storage: Storage<Transaction>) {
    this.storage = storage;
    this.capabilities = {
      lanes: true,
      tenants: true,
      expiry: true,
      rateLimits: true,
      metadataFilters: true,
      newestFirst: true,
      audit: true,
      ...storage.capabilities,
    };
    this.transactionScope = storage.transactionScope;
    this.diagnose = storage.diagnose?.bind(storage);
  }

  open(logger: Logger): Promise<void> {
    return this.storage.open(logger);
  }

  close(): Promise<void> {
    return this.storage.close();
  }

  transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result> {
    return this.storage.transaction(async (transaction) => {
      const result = await work(transaction);
      if (options?.mark) await this.markHandled(options.mark.queue, options.mark.request, transaction);
      return result;
    }, options);
  }

  afterTransaction(transaction: Transaction, listener: () => void): void {
    this.storage.afterTransaction(transaction, listener);
  }

  write(box: Box, request: WriteRequest, transaction: Transaction | null): Promise<readonly Repeat[]> {
    return this.stepIn(transaction, box, (step) => write(step, box, request));
  }

  reserved(box: Box, repeatKeys: readonly string[]): Promise<readonly Repeat[]> {
    return this.storage.read((reader) => reserved(reader, box, repeatKeys));
  }

  claim(queue: Queue, request: ClaimRequest): Promise<ClaimResult> {
    return claim(this.storage, queue, request);
  }

  renew(queue: Queue, tokens: readonly string[]): Promise<readonly string[]> {
    return this.stepIn(null, queue, (step) => renew(step, queue, tokens));
  }

  settle(queue: Queue, settlements: readonly Settlement[]): Promise<SettleResult> {
    return settle(this.storage, queue, settlements);
  }

  async markHandled(queue: Queue, request: MarkRequest, transaction: Transaction | null): Promise<void> {
    try {
      await this.stepIn(transaction, queue, (step) => markHandled(step, queue, request));
    } catch (error) {
      // Nothing writes a leased row but a mark, an outcome or the end of the lease. Each of them refuses this mark.
      throw this.storage.isConflict(error) ? new LeaseLostError() : error;
    }
  }

  merge(queue: Queue, token: string, merges: readonly Merge[]): Promise<void> {
    return QueueStep.run(this.storage, queue, (queueStep) => merge(queueStep, token, merges));
  }

  takePermits(box: Box, request: PermitRequest): Promise<Permits> {
    return takePermits(this.storage, box, request);
  }

  resign(queue: Queue, consumer: string): Promise<void> {
    return QueueStep.run(this.storage, queue, (queueStep) => resign(queueStep, consumer));
  }

  announce({ box }: Box): void {
    this.storage.announcer.announce(box);
  }

  watch({ box }: Box, listener: () => void): () => void {
    return this.storage.announcer.watch(box, listener);
  }

  async stats(box: Box, cap?: number): Promise<BoxStats> {
    if (cap === undefined) await collapseBox(this.storage, box);
    return this.storage.read((reader) => stats(reader, box, cap));
  }

  async find(box: Box, filter: StoreFilter, page: Page): Promise<readonly FoundMessage[]> {
    if (isAffectedByCollapse(filter)) await collapseBox(this.storage, box);
    return (await Search.begin(this.storage, box, filter)).find(page);
  }

  async count(box: Box, filter: StoreFilter): Promise<number> {
    if (isAffectedByCollapse(filter)) await collapseBox(this.storage, box);
    return (await Search.begin(this.storage, box, filter)).count();
  }

  async change(box: Box, kind: Change, filter: StoreFilter, page: Page): Promise<ChangeResult> {
    await collapseBox(this.storage, box);
    return change(this.storage, box, kind, filter, page);
  }

  async runNow(box: Box, filter: StoreFilter, page: Page): Promise<ChangeResult> {
    await collapseBox(this.storage, box);
    return change(this.storage, box, 'runNow', filter, page);
  }

  replayIn(box: Box, request: ReplayRequest, transaction: Transaction): Promise<number> {
    return this.storage.stepIn(transaction, (step) => replayIn(step, box, request));
  }

  setPaused(box: Box, destination: string | null, isPaused: boolean): Promise<void> {
    return this.stepIn(null, box, async (step) => {
      await setPaused(step, box, destination, isPaused);
      await saveAuditEntry(step, box, 0);
    });
  }

  amend(queue: Queue, amendment: Store.StoredAmendment): Promise<boolean> {
    return QueueStep.run(this.storage, queue, (queueStep) => amend(queueStep, amendment));
  }

  async erase(box: Box, filter: StoreFilter, page: Page): Promise<ChangeResult> {
    await collapseBox(this.storage, box);
    return erase(this.storage, box, filter, page);
  }

  saveAuditEntry(box: Box, audit: Store.AuditNote, count: number): Promise<void> {
    return this.stepIn(null, box, (step) => saveAuditEntry(step, { ...box, audit }, count));
  }

  auditEntries(box: Box, before: Store.AuditPosition, limit: number): Promise<readonly Store.StoredAuditEntry[]> {
    return this.storage.read((reader) => auditEntries(reader, box, before, limit));
  }

  paused(box: Box): Promise<readonly (string | null)[]> {
    return this.storage.read((reader) => paused(reader, box));
  }

  sweep(box: Box, request: SweepRequest): Promise<SweepResult | null> {
    return sweep(this.storage, box, request);
  }

  clearBox(box: Box): Promise<void> {
    return clearBox(this.storage, box);
  }

  heartbeat(box: Box, beat: Store.Heartbeat): Promise<void> {
    return this.stepIn(null, box, (step) => heartbeat(step, box, beat));
  }

  boxes(): Promise<readonly Store.StoredBox[]> {
    return this.storage.read(boxes);
  }

  queues(box: Box, cap: number): Promise<readonly Store.QueueStats[]> {
    return this.storage.read((reader) => queues(reader, box, cap));
  }

  async scan(box: Box, filter: StoreFilter, request: Store.ScanRequest): Promise<Store.ScanResult> {
    return (await Search.begin(this.storage, box, filter)).scan(request);
  }

  heldKeys(box: Box, request: Store.HeldKeysRequest): Promise<Store.HeldKeysResult> {
    return this.storage.read((reader) => heldKeys(reader, box, request));
  }

  /** Runs `work` in the caller's transaction, or in one of its own if that is null. */
  private stepIn<Result>(
    transaction: Transaction | null,
    { leaseMs }: Box,
    work: (step: Step) => Promise<Result>,
  ): Promise<Result> {
    return transaction === null ? this.storage.step({ leaseMs }, work) : this.storage.stepIn(transaction, work);
  }
}
