import { StoreUnavailableError } from '../errors.js';
import type { ClaimRequest, Queue, TypeFilter } from '../store/requests.js';
import { inBackground } from '../support/async-context.js';
import { Loop } from '../support/loop.js';
import { sharedBy } from '../support/shared-by.js';
import { OutcomeCounter, type OutcomeCounts } from '../telemetry/outcome-counter.js';
import type { BoxContext } from './context.js';
import type { Delivery } from './delivery.js';
import { Flushes } from './flushes.js';
import { InFlight } from './in-flight.js';
import { Claimer, type Claimed, type Receive } from './leasing/claimer.js';
import type { Lease } from './leasing/lease.js';
import { Brake } from './scheduling/brake.js';
import { ClaimPlanner, type Plan } from './scheduling/claim-planner.js';
import { claimSizesOf } from './scheduling/claim-sizes.js';
import { IsolationGate } from './scheduling/isolation-gate.js';
import { typesOf, type Recipient } from './scheduling/recipient.js';
import { Suspects } from './suspects.js';

/**
 * Works off one queue, for an outbox's destination or for an inbox. Each step asks the planner what there is room for,
 * claims that, and puts it in flight, where it is run and settled.
 */
export class Dispatcher {
  readonly claimer: Claimer;
  readonly inFlight: InFlight;
  private readonly planner: ClaimPlanner;
  private readonly gate: IsolationGate;
  private readonly suspects: Suspects;
  private readonly brake = new Brake();
  private readonly flushes = new Flushes();
  private readonly loop = new Loop({
    step: (): Promise<number> => this.step(),
    onError: (error): void => {
      this.context.reporter.failed('Claiming', error);
      this.failFlushes(error);
    },
  });
  private polling = false;
  private stopping: Promise<void> | undefined;
  private awaitsSettle = false;
  private leasesEnded = 0;

  constructor(
    private readonly context: BoxContext,
    readonly queue: Queue,
    readonly delivery: Delivery,
  ) {
    const { store, settings } = context;
    const sizes = claimSizesOf(settings);
    this.gate = sharedBy(store.transactionScope, 'suspects-gate', () => new IsolationGate());
    this.claimer = new Claimer(context, queue);
    this.planner = new ClaimPlanner({
      capabilities: store.capabilities,
      usualSize: sizes.usual,
      recipients: (): readonly Recipient[] => delivery.recipients(),
      recipientsOf: (message): readonly Recipient[] => delivery.recipientsOf(message),
      roomOf: (recipient): number => recipient.room(sizes, !this.inFlight.isFull),
    });
    this.inFlight = new InFlight(context, queue, delivery, this.gate, {
      progressed: (): void => {
        if (this.planner.gainedRoom()) this.loop.wake();
      },
      saved: (rewindTo, timed): void => {
        if (rewindTo !== null) this.planner.rewind(rewindTo);
        if (rewindTo !== null || timed) this.wake();
        else if (this.awaitsSettle) this.loop.wake();
      },
      ended: (lease): void => {
        this.flushes.count(lease.tally.result);
        this.leasesEnded++;
        this.brake.leaseEnded(Object.values(lease.tally.result).some((count) => count > 0));
        if (this.claimer.blocked === 'keys') this.wake();
        else if (this.flushes.any || this.awaitsSettle) this.loop.wake();
      },
      failed: (error): void => {
        this.claimer.awaitAnswer();
        this.failFlushes(error);
      },
    });
    this.suspects = new Suspects(this.gate, this.inFlight, this.loop.wake);
  }

  /** The event types that this replica takes, also during an outage, or undefined for all. */
  get types(): TypeFilter[] | undefined {
    return typesOf(this.delivery.recipients());
  }

  /** There may be new work. */
  readonly wake = (): void => {
    this.planner.wake();
    this.loop.wake();
  };

  /** Messages have been written. Under steady traffic a claim is due already, and the loop is left to sleep until then. */
  announced(): void {
    if (this.planner.wake()) this.loop.wake();
  }

  start(): void {
    this.polling = true;
    this.begin(() => this.loop.start());
  }

  flush(): Promise<OutcomeCounts> {
    return this.onDemand(() => {
      const result = this.flushes.add();
      this.loop.start();
      return result;
    });
  }

  processNow(id: string): Promise<OutcomeCounts> {
    return this.onDemand(async () => {
      // It does not wait for a suspect: its caller may be the very handler that the suspect is waiting for.
      if (this.gate.closed) return new OutcomeCounter().result;
      const { lease, buried } = await this.claimAndRun({
        ...this.planner.filters.typesForOne(),
        limit: 1,
        only: { id },
      });
      await lease?.saved();
      const tally = lease?.tally ?? new OutcomeCounter();
      return { ...tally.result, dead: tally.result.dead + buried.filter((message) => message.id === id).length };
    });
  }

  stop(drainTimeoutMs: number): Promise<void> {
    this.polling = false;
    return (this.stopping ??= this.drain(drainTimeoutMs).finally(() => (this.stopping = undefined)));
  }

  close(): unknown {
    return this.delivery.close?.();
  }

  /** One turn of the loop. It resolves to the time until the next. */
  private async step(): Promise<number> {
    const { flushes, planner, gate } = this;
    if (!this.polling && !flushes.any) {
      this.rest();
      return 0;
    }
    this.awaitsSettle = this.inFlight.awaitsSettle;
    if (this.awaitsSettle) {
      this.inFlight.hurry();
      this.suspects.withdraw();
      return Infinity;
    }

    const { waitMs } = this.brake;
    if (waitMs > 0) return waitMs;

    const suspectInMs = this.suspects.turnInMs(flushes.any);
    if (suspectInMs === 0) {
      await this.suspects.runOne((receive) =>
        this.claim({ ...planner.filters.typesForOne(), limit: 1, only: 'suspect' }, receive),
      );
      return 0;
    }
    if (gate.closed) {
      gate.notify(this.loop.wake);
      return Math.min(suspectInMs, gate.opensInMs);
    }

    const mayEndFlush = flushes.any && this.inFlight.empty && this.claimer.idle && !this.suspects.waiting;
    const plan = mayEndFlush ? planner.planAll() : planner.plan();
    if (plan) await this.claimAsPlanned(plan, mayEndFlush);
    else if (mayEndFlush) flushes.finish();
    else return Math.min(suspectInMs, planner.waitMs());
    return 0;
  }

  private async claimAsPlanned(plan: Plan, mayEndFlush: boolean): Promise<void> {
    const { planner, leasesEnded } = this;
    const { settings } = this.context;
    const flushing = this.flushes.any;
    if (flushing) this.inFlight.hurry();
    const flush = this.flushes.claiming();
    const result = await this.claimAndRun({
      ...plan.request,
      ...(flushing && { dueBy: flush.dueBy, patient: false, caughtUp: false }),
      ...(this.inFlight.isFull && { maxBytes: Math.ceil(settings.batchBytes / settings.concurrency) }),
    }).catch((error: unknown) => {
      if (error instanceof StoreUnavailableError) planner.unanswered();
      planner.wake();
      throw error;
    });
    const sleepMs = Math.min(
      settings.pollingIntervalMs,
      this.context.retryIntervalMs() ?? Infinity,
      settings.singleActiveConsumer ? this.queue.leaseMs / 3 : Infinity,
      // A flush leaves what falls due later, so to wake for that would be to spin.
      flushing ? Infinity : (result.nextInMs ?? Infinity),
    );
    planner.claimed(plan, result, sleepMs);
    if (result.tookMs > this.queue.leaseMs) planner.unanswered();
    if (result.suspects) this.suspects.found();
    if (result.blocked === 'keys') this.inFlight.hurry();
    const exhausted = mayEndFlush && !result.lease && !result.more && !result.suspects;
    flush.claimed(result.now, exhausted);
    // A lease that ended during the claim may be the one that it waited for.
    if (exhausted || (result.blocked === 'keys' && this.leasesEnded !== leasesEnded)) planner.wake();
  }

  /** Claims ordinary messages and starts them. A suspect's last chance waits until their lease has ended. */
  private async claimAndRun(request: Partial<ClaimRequest>): Promise<Claimed> {
    const leave = this.gate.enter();
    let lease: Lease | undefined;
    try {
      return await this.claim(request, (made, { messages, more }) => this.inFlight.add((lease = made), messages, more));
    } finally {
      if (lease) void lease.ended.then(leave);
      else leave();
    }
  }

  private async claim(request: Partial<ClaimRequest>, receive: Receive): Promise<Claimed> {
    const claimed = await this.claimer.claim(request, receive);
    this.flushes.count({ dead: claimed.buried.length });
    return claimed;
  }

  /** An explicit start or flush retries an unavailable destination at once, without waiting for its backoff. */
  private begin<Result>(work: () => Result): Result {
    return inBackground(() => {
      for (const recipient of this.delivery.recipients()) recipient.retryNow();
      this.delivery.begin?.();
      this.wake();
      return work();
    });
  }

  private async onDemand(work: () => Promise<OutcomeCounts>): Promise<OutcomeCounts> {
    while (this.stopping) await this.stopping;
    try {
      return await this.begin(work);
    } finally {
      // A flush may have been waiting for this call's claim to end.
      this.loop.wake();
      if (!this.polling && !this.flushes.any) await this.claimer.resign();
    }
  }

  private rest(): void {
    void this.loop.stop();
    this.suspects.withdraw();
  }

  private async drain(timeoutMs: number): Promise<void> {
    this.rest();
    await this.inFlight.drain(this.claimer.claimsEnded(), timeoutMs);
    this.claimer.reset();
    // A suspect's claim that was under way may have closed the gate again.
    this.suspects.withdraw();
    this.flushes.finish();
    await this.claimer.resign();
  }

  private failFlushes(error: unknown): void {
    this.flushes.fail(error);
    if (!this.polling) this.rest();
  }
}
