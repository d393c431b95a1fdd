import { StoreUnavailableError } from '../../errors.js';
import type { StoredMessage } from '../../message/records.js';
import type { Outcome, Queue } from '../../store/requests.js';
import { Loop } from '../../support/loop.js';
import type { BoxContext } from '../context.js';
import { Spacing } from '../scheduling/spacing.js';
import type { Lease } from './lease.js';

/** How long an outcome waits for company while the rest of its lease is still running. */
const LINGER_MS = 10;
/** For a message that its handler's transaction has removed, and whose key nobody waits for. */
const LONG_LINGER_MS = 100;
/** Under steady traffic, successes are saved this far apart, unless this many are waiting. */
const SETTLE_GAP_MS = 40;
const ENOUGH_TO_SETTLE = 100;
/** A delivered message holds its key until it is settled. For this long after one was waited for, none is held back. */
const HURRY_MS = 10_000;
/** A settle that the store keeps rejecting is given up after this many tries; its leases then expire. */
const MAX_REJECTIONS = 5;

interface Entry {
  readonly message: StoredMessage;
  outcome: Outcome;
}

export interface SettlerEvents {
  /** Outcomes were saved. `rewindTo` is the lowest seq that became claimable; `timed` says that a claim is due anyway. */
  saved(rewindTo: number | null, timed: boolean): void;
  /** Nothing more will be saved for this lease. */
  ended(lease: Lease): void;
  failed(error: unknown): void;
}

/** Saves outcomes as they come, in batches, one statement at a time, and keeps trying through an outage. */
export class Settler {
  failing = false;
  /** The messages whose outcome is not saved yet, and their payload bytes. */
  unsaved = 0;
  unsavedBytes = 0;
  private pending = new Map<Lease, Entry[]>();
  private dueAt = Infinity;
  private readonly spacing = new Spacing(2 * SETTLE_GAP_MS);
  private hurryUntil = 0;
  private rejections = 0;
  private readonly loop = new Loop({
    step: (stopped): Promise<number> => this.step(stopped),
    onError: (error): void => {
      this.context.reporter.failed('Saving outcomes', error);
      this.events.failed(error);
    },
  });

  constructor(
    private readonly context: BoxContext,
    private readonly queue: Queue,
    private readonly events: SettlerEvents,
  ) {}

  add(lease: Lease, message: StoredMessage, outcome: Outcome): void {
    if (lease.unsettled <= 0) return;
    this.entriesOf(lease).push({ message, outcome });
    this.unsaved++;
    this.unsavedBytes += message.body.length;
    lease.unfinished--;
    // An outcome waits for the rest of its lease, and a success may also wait for the leases that follow.
    const lingerMs = outcome.kind === 'marked' && message.key === null ? LONG_LINGER_MS : LINGER_MS;
    const forLease = lease.unfinished === 0 ? 0 : performance.now() + lingerMs;
    if (forLease >= this.dueAt) return;
    this.settleBy(this.mayHoldBack(lease, { message, outcome }) ? Math.max(forLease, this.spacing.nextAt) : forLease);
  }

  /** Something is waiting for leases to end, so they are settled as soon as their work is done. */
  hurry(): void {
    this.hurryUntil = performance.now() + HURRY_MS;
    if ([...this.pending.keys()].some(({ unfinished }) => unfinished === 0)) this.settleBy(0);
  }

  /** Drops what is unsaved. Those messages come again when their leases expire. */
  abandon(): void {
    this.pending.clear();
    this.unsaved = this.unsavedBytes = 0;
    this.dueAt = Infinity;
    this.failing = false;
    void this.loop.stop();
  }

  private mayHoldBack(lease: Lease, { message, outcome }: Entry): boolean {
    const succeeded = outcome.kind === 'done' || outcome.kind === 'marked';
    const isAwaited = lease.urgent || message.collapseKey !== null || performance.now() <= this.hurryUntil;
    return succeeded && !isAwaited && this.unsaved < ENOUGH_TO_SETTLE;
  }

  private settleBy(time: number): void {
    if (time >= this.dueAt) return;
    this.dueAt = time;
    this.loop.start();
    this.loop.wake();
  }

  private entriesOf(lease: Lease): Entry[] {
    const entries = this.pending.get(lease) ?? [];
    if (entries.length === 0) this.pending.set(lease, entries);
    return entries;
  }

  private async step(stopped: AbortSignal): Promise<number> {
    const waitMs = this.dueAt - performance.now();
    if (waitMs > 0) return waitMs;
    const batch = this.pending;
    this.pending = new Map();
    this.dueAt = Infinity;
    this.spacing.stepped(performance.now(), SETTLE_GAP_MS, batch.size > 1);
    try {
      const settlements = [...batch].map(([{ token }, entries]) => ({
        token,
        outcomes: entries.map((e) => e.outcome),
      }));
      const { refused, rewindTo } = await this.context.store.settle(this.queue, settlements);
      if (!stopped.aborted) this.saved(batch, new Set(refused), rewindTo);
      return 0;
    } catch (error) {
      if (!stopped.aborted) this.failed(batch, error);
      throw error;
    }
  }

  private saved(batch: Map<Lease, Entry[]>, refused: Set<number>, rewindTo: number | null): void {
    let timed = this.failing;
    this.failing = false;
    this.rejections = 0;
    if (rewindTo !== null) this.hurry();
    for (const [lease, entries] of batch) {
      for (const { message, outcome } of entries) {
        const lost = refused.has(message.seq);
        if (!lost || outcome.kind === 'marked') lease.tally.count(outcome);
        // A newer message with its collapse key may have waited for this one.
        timed ||= outcome.kind === 'retry' || outcome.kind === 'defer' || message.collapseKey !== null;
        this.context.reporter.settled(message, outcome, lost);
      }
    }
    this.events.saved(rewindTo, timed);
    this.done(batch);
  }

  private failed(batch: Map<Lease, Entry[]>, error: unknown): void {
    const outage = error instanceof StoreUnavailableError;
    this.failing = outage || ++this.rejections < MAX_REJECTIONS;
    if (!this.failing) {
      this.rejections = 0;
      this.events.saved(null, true);
      this.done(batch);
      return;
    }
    this.dueAt = 0;
    for (const [lease, entries] of batch) this.pending.set(lease, [...entries, ...this.entriesOf(lease)]);
    if (!outage) return;
    // These attempts may have failed only because their code uses this database too, and an outage uses none.
    for (const entry of [...this.pending.values()].flat()) {
      const { kind, seq } = entry.outcome;
      if (kind === 'retry' || kind === 'dead') entry.outcome = { kind: 'release', seq, tried: true };
    }
  }

  private done(batch: Map<Lease, Entry[]>): void {
    for (const [lease, entries] of batch) {
      this.unsaved -= entries.length;
      for (const { message } of entries) this.unsavedBytes -= message.body.length;
      lease.unsettled -= entries.length;
      if (lease.unsettled === 0) this.events.ended(lease);
    }
  }
}
