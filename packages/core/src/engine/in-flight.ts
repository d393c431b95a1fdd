import type { StoredMessage } from '../message/records.js';
import type { Queue } from '../store/requests.js';
import { withTimeout } from '../support/timing.js';
import { OutcomeCounter, type OutcomeCounts } from '../telemetry/outcome-counter.js';
import type { BoxContext } from './context.js';
import type { Delivery } from './delivery.js';
import type { Lease } from './leasing/lease.js';
import { LeaseKeeper } from './leasing/lease-keeper.js';
import type { Outage } from './scheduling/outage.js';
import { Settler, type SettlerEvents } from './leasing/settler.js';
import { Workers } from './running/workers.js';

/** After the drain has run out of time: how long aborted attempts get to have their messages released. */
const RELEASE_GRACE_MS = 2000;
/** Claiming waits while this many times `batchBytes` is in memory. */
const CLAIMS_OF_BYTES = 4;
const FAST_CLAIM_MS = 50;

export interface InFlightEvents extends SettlerEvents {
  progressed(): void;
  /** Whether messages that have not started should be given back. */
  yielding(): boolean;
}

/** A queue's claimed messages in this process: it keeps their leases, works on them and saves their outcomes. */
export class InFlight {
  private readonly leases = new Set<Lease>();
  private readonly keeper: LeaseKeeper;
  private readonly settler: Settler;
  private readonly workers: Workers;
  private readonly ofEndedLeases = new OutcomeCounter();
  private bytes = 0;
  private draining = false;
  /** Whether the last claim was worked off in about the time that a claim takes. */
  private lastClaimWasFast = false;

  constructor(
    private readonly context: BoxContext,
    queue: Queue,
    private readonly delivery: Delivery,
    outage: Outage,
    private readonly events: InFlightEvents,
  ) {
    this.keeper = new LeaseKeeper(context, queue, this.leases);
    this.settler = new Settler(context, queue, {
      ...events,
      ended: (lease): void => {
        this.end(lease);
      },
      failed: (error): void => {
        for (const lease of this.leases) lease.failed(error);
        events.failed(error);
      },
    });
    this.workers = new Workers(context, delivery, outage, {
      finished: (lease, message, outcome): void => {
        this.settler.add(lease, message, outcome);
        if (lease.unfinished === 0) this.lastClaimWasFast = lease.ageMs < FAST_CLAIM_MS;
      },
      progressed: (): void => {
        events.progressed();
      },
      yielding: (): boolean => this.draining || events.yielding(),
    });
  }

  get empty(): boolean {
    return this.leases.size === 0;
  }

  /** A claim while outcomes are unsaved could end our own leases, and repeat what has been delivered. */
  get stuck(): boolean {
    return this.settler.failing;
  }

  /** Every outcome that has been saved so far. */
  get totals(): OutcomeCounts {
    const total = new OutcomeCounter();
    total.add(this.ofEndedLeases.result);
    for (const { tally } of this.leases) total.add(tally.result);
    return total.result;
  }

  get hasRoom(): boolean {
    const { batchBytes, batchSize, concurrency } = this.context.settings;
    // Slow work is claimed just before the line runs dry, which leaves the rest to other replicas.
    const hungry = this.workers.waitingRuns < (this.lastClaimWasFast ? batchSize + concurrency : concurrency);
    // The count of leases bounds what can pile up behind a slow settle.
    return hungry && this.bytes < batchBytes * CLAIMS_OF_BYTES && this.leases.size < concurrency * 2 + 2;
  }

  async add(lease: Lease, claimed: readonly StoredMessage[], more: boolean): Promise<void> {
    this.leases.add(lease);
    this.bytes += lease.bytes;
    this.keeper.update();
    if (!this.delivery.prepare) {
      this.workers.add(lease, claimed, more && this.lastClaimWasFast);
      return;
    }
    try {
      const messages = await this.delivery.prepare(lease, claimed);
      lease.forget(claimed.length - messages.length);
      this.workers.add(lease, messages, false);
    } catch (error) {
      for (const message of claimed)
        this.settler.add(lease, message, { kind: 'release', seq: message.seq, tried: false });
      throw error;
    }
  }

  /** Lets running attempts finish and releases the rest. `claims` settles once no more leases can arrive. */
  async drain(claims: Promise<unknown>, timeoutMs: number): Promise<void> {
    this.draining = true;
    this.workers.releaseWaiting();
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

  private end(lease: Lease): void {
    if (!this.leases.delete(lease)) return;
    this.bytes -= lease.bytes;
    this.ofEndedLeases.add(lease.tally.result);
    lease.unsettled = 0;
    this.keeper.update();
    this.events.ended(lease);
    lease.end();
  }
}
