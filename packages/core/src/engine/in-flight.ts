import type { StoredMessage } from '../message/records.js';
import type { Queue } from '../store/requests.js';
import { withTimeout } from '../support/timing.js';
import { OutcomeCounter, type OutcomeCounts } from '../telemetry/outcome-counter.js';
import type { BoxContext } from './context.js';
import type { Delivery } from './delivery.js';
import type { Lease } from './leasing/lease.js';
import { LeaseKeeper } from './leasing/lease-keeper.js';
import { Settler, type SettlerEvents } from './leasing/settler.js';
import { Workers } from './running/workers.js';
import { canSkipTenants } from './scheduling/claim-filters.js';
import { claimSizesOf } from './scheduling/claim-sizes.js';
import type { IsolationGate } from './scheduling/isolation-gate.js';

/** After the drain has run out of time: how long aborted attempts get to have their messages released. */
const RELEASE_GRACE_MS = 2000;
/** How many full claims may be in memory before claims shrink, and how many may be unsaved before they stop. */
const MOST_CLAIMS = 4;
/** With a small `batchSize`, that many claims would be less than fast work finishes during one settle. */
const UNSAVED_ALWAYS_ALLOWED = 1000;

export interface InFlightEvents extends SettlerEvents {
  /** Work has started or ended, so there may be room for more. */
  progressed(): void;
}

/** A queue's claimed messages in this process: it keeps their leases, has them delivered and saves their outcomes. */
export class InFlight {
  private readonly leases = new Set<Lease>();
  private readonly keeper: LeaseKeeper;
  private readonly settler: Settler;
  private readonly workers: Workers;
  private readonly ofEndedLeases = new OutcomeCounter();
  private unfinishedBytes = 0;
  private draining = false;
  /** Messages that this replica was too busy for are on their way back to the store. */
  private overflowed = false;

  constructor(
    private readonly context: BoxContext,
    queue: Queue,
    private readonly delivery: Delivery,
    gate: IsolationGate,
    private readonly events: InFlightEvents,
  ) {
    this.keeper = new LeaseKeeper(context, queue, this.leases);
    this.settler = new Settler(context, queue, {
      saved: (rewindTo, timed): void => {
        events.saved(rewindTo, timed);
        if (!this.overflowed || rewindTo === null) return;
        this.overflowed = false;
        context.announce();
      },
      ended: (lease): void => this.end(lease),
      failed: (error): void => {
        for (const lease of this.leases) lease.failed(error);
        events.failed(error);
      },
    });
    this.workers = new Workers(delivery, {
      barsTenants: canSkipTenants(context.store.capabilities),
      sameContext: context.sameContext,
      yielding: (lease): boolean => this.draining || (!lease.urgent && gate.closed),
      finished: (lease, message, outcome): void => {
        this.unfinishedBytes -= message.body.length;
        this.settler.add(lease, message, outcome);
      },
      overflowed: (): void => {
        this.overflowed = true;
      },
      progressed: (): void => events.progressed(),
    });
  }

  get empty(): boolean {
    return this.leases.size === 0;
  }

  /**
   * Whether claiming has to wait for outcomes to be saved. If saving fails, a claim could end our own leases and repeat
   * what has been delivered. If it is only slow, finished messages must not pile up in memory.
   */
  get awaitsSettle(): boolean {
    const { batchBytes } = this.context.settings;
    const { largest } = claimSizesOf(this.context.settings);
    const { failing, unsaved, unsavedBytes } = this.settler;
    return (
      failing ||
      unsaved > Math.max(largest * MOST_CLAIMS, UNSAVED_ALWAYS_ALLOWED) ||
      unsavedBytes > batchBytes * MOST_CLAIMS
    );
  }

  /** Whether so many payload bytes are in memory that a claim should only fill the free slots. */
  get isFull(): boolean {
    return this.unfinishedBytes >= this.context.settings.batchBytes * MOST_CLAIMS;
  }

  /** Every outcome that has been saved so far. */
  get totals(): OutcomeCounts {
    const total = new OutcomeCounter();
    total.add(this.ofEndedLeases.result);
    for (const { tally } of this.leases) total.add(tally.result);
    return total.result;
  }

  /** Starts work on a new lease. `more` says that another claim follows at once. */
  async add(lease: Lease, claimed: readonly StoredMessage[], more: boolean): Promise<void> {
    this.keep(lease);
    let messages = claimed;
    try {
      if (this.delivery.prepare) messages = await this.delivery.prepare(lease, claimed);
    } catch (error) {
      this.giveBack(lease, claimed);
      throw error;
    }
    lease.forget(claimed.length - messages.length);
    for (const { body } of messages) this.unfinishedBytes += body.length;
    this.workers.add(lease, messages, more);
  }

  /** Gives back all the messages of a new lease, without starting them. */
  giveBack(lease: Lease, claimed: readonly StoredMessage[]): void {
    this.keep(lease);
    for (const message of claimed)
      this.settler.add(lease, message, { kind: 'release', seq: message.seq, tried: false });
  }

  /** Something is waiting for leases to end, so their outcomes must not be held back. */
  hurry(): void {
    this.settler.hurry();
  }

  /** Lets running attempts finish and releases the rest. `claims` settles once no more leases can arrive. */
  async drain(claims: Promise<unknown>, timeoutMs: number): Promise<void> {
    this.draining = true;
    this.hurry();
    this.workers.yieldWaiting();
    const drained = claims.then(() => Promise.all([...this.leases].map(({ ended }) => ended))).then(() => true);
    if (!(await withTimeout(timeoutMs, drained, () => false))) {
      const reason = new Error(`The drain did not finish within ${timeoutMs} ms.`);
      if (!this.empty)
        this.context.reporter.logger.warn(`${reason.message} Running attempts are aborted, to be repeated.`);
      for (const lease of this.leases) lease.interrupt(reason);
      await withTimeout(RELEASE_GRACE_MS, drained, () => false);
    }
    this.settler.abandon();
    for (const lease of this.leases) this.end(lease);
    this.draining = false;
  }

  private keep(lease: Lease): void {
    this.leases.add(lease);
    this.keeper.update();
  }

  private end(lease: Lease): void {
    if (!this.leases.delete(lease)) return;
    this.ofEndedLeases.add(lease.tally.result);
    lease.unsettled = 0;
    this.keeper.update();
    this.events.ended(lease);
    lease.end();
  }
}
