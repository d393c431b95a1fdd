import type { ClaimRequest, Queue } from '../store/requests.js';
import { inBackground } from '../support/async-context.js';
import { Loop } from '../support/loop.js';
import { sharedBy } from '../support/shared-by.js';
import { OutcomeCounter, type OutcomeCounts } from '../telemetry/outcome-counter.js';
import { Claimer, type Claimed } from './leasing/claimer.js';
import type { BoxContext } from './context.js';
import type { Delivery } from './delivery.js';
import { Flushes } from './flushes.js';
import { InFlight } from './in-flight.js';
import { IsolationGate } from './scheduling/isolation-gate.js';
import type { Lease } from './leasing/lease.js';
import { Outage } from './scheduling/outage.js';
import { ScanPosition } from './scheduling/scan-position.js';

const SHORTEST_SLEEP_MS = 2;

interface Turn {
  readonly lease: Lease | undefined;
  readonly sleepMs: number;
}

/** Decides when, and what, to claim from one queue. It is the same for an outbox's destination and for an inbox. */
export class Dispatcher {
  readonly outage: Outage;
  readonly claimer: Claimer;
  readonly inFlight: InFlight;
  private readonly gate: IsolationGate;
  private readonly position = new ScanPosition();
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
  private wantsRoom = false;
  private leasesEnded = 0;
  /** The one message that is finding out whether an outage is over. */
  private probe: Lease | undefined;
  /** When to run the next suspect, if one is waiting. */
  private isolateAt = Infinity;

  constructor(
    private readonly context: BoxContext,
    readonly queue: Queue,
    readonly delivery: Delivery,
  ) {
    this.outage = new Outage(context.reporter, { subject: 'destination', name: queue.destination });
    this.gate = sharedBy(context.store.transactionScope, 'isolation-gate', () => new IsolationGate());
    this.inFlight = new InFlight(context, queue, delivery, this.outage, {
      progressed: (): void => {
        if (this.wantsRoom && this.inFlight.hasRoom) this.wake();
      },
      yielding: (): boolean => this.gate.wanted && !this.gate.occupied,
      saved: (rewindTo, timed): void => {
        if (rewindTo !== null && !this.outage.active) this.position.rewind(rewindTo);
        if (rewindTo !== null || timed) this.wake();
      },
      ended: (lease): void => {
        this.flushes.count(lease.tally.result);
        this.leasesEnded++;
        if (this.wantsRoom || this.flushes.any || this.claimer.blocked === 'keys' || lease === this.probe) this.wake();
        if (lease === this.probe) this.probe = undefined;
      },
      failed: (error): void => {
        this.claimer.awaitAnswer();
        this.failFlushes(error);
      },
    });
    this.claimer = new Claimer(context, queue, this.inFlight);
  }

  readonly wake = (): void => {
    this.loop.wake();
  };

  start(): void {
    this.polling = true;
    this.begin(() => this.loop.start());
  }

  flush(): Promise<OutcomeCounts> {
    return this.onDemand(() => {
      const result = this.flushes.add(this.outage.epoch);
      this.loop.start();
      return result;
    });
  }

  processNow(id: string): Promise<OutcomeCounts> {
    return this.onDemand(async () => {
      // It does not wait for a suspect: its caller may be the very handler that the suspect is waiting for.
      const leave = this.gate.enter('together');
      if (!leave) return new OutcomeCounter().result;
      const { lease, buried } = await this.inside(leave, this.claim({ limit: 1, only: { id } }));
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

  /** An explicit start or flush retries an unavailable destination at once, without waiting for its backoff. */
  private begin<Result>(work: () => Result): Result {
    return inBackground(() => {
      this.outage.probeNow();
      this.delivery.begin();
      this.wake();
      return work();
    });
  }

  private async onDemand(work: () => Promise<OutcomeCounts>): Promise<OutcomeCounts> {
    while (this.stopping) await this.stopping;
    try {
      return await this.begin(work);
    } finally {
      if (!this.polling && !this.flushes.any) await this.claimer.resign();
    }
  }

  private rest(): void {
    void this.loop.stop();
    this.gate.withdraw(this.wake);
  }

  private async drain(timeoutMs: number): Promise<void> {
    this.rest();
    await this.claimer.drain(timeoutMs);
    this.flushes.finish();
    await this.claimer.resign();
  }

  private failFlushes(error: unknown): void {
    this.flushes.fail(error);
    if (!this.polling) this.rest();
  }

  private async step(): Promise<number> {
    const { outage, flushes, inFlight } = this;
    if (outage.active && inFlight.empty) flushes.finish(({ outageEpoch }) => outageEpoch !== outage.epoch);
    if (!this.polling && !flushes.any) {
      this.rest();
      return 0;
    }
    this.wantsRoom = !inFlight.hasRoom;
    if (this.wantsRoom || inFlight.stuck || this.probe) return Infinity;
    const { pauseMs } = outage;
    if (pauseMs > 0) {
      this.gate.withdraw(this.wake);
      return pauseMs;
    }

    if (flushes.any && this.isolateAt !== Infinity) this.isolateAt = 0;
    const alone = this.isolateAt <= performance.now();
    const leave = this.gate.enter(alone ? 'alone' : 'together', this.wake);
    if (!leave) return Infinity;
    const probing = outage.active;
    const { lease, sleepMs } = await this.inside(leave, alone ? this.claimSuspect() : this.claimBatch());
    if (!probing || !lease) return sleepMs;
    if (lease.unsettled > 0) this.probe = lease;
    return 0;
  }

  /** Stays inside the gate until the claim's lease, if it makes one, has ended. */
  private async inside<Result extends Pick<Turn, 'lease'>>(leave: () => void, claim: Promise<Result>): Promise<Result> {
    let lease: Lease | undefined;
    try {
      const result = await claim;
      lease = result.lease;
      return result;
    } finally {
      if (lease) void lease.ended.then(leave);
      else leave();
    }
  }

  private async claimSuspect(): Promise<Turn> {
    const began = performance.now();
    this.isolateAt = Infinity;
    const { lease } = await this.claim({ limit: 1, only: 'suspect' });
    // Other work gets as long again before the next suspect, if there is one.
    void lease?.ended.then(() => (this.isolateAt = 2 * performance.now() - began));
    return { lease, sleepMs: 0 };
  }

  private async claimBatch(): Promise<Turn> {
    const { outage, flushes, position, leasesEnded } = this;
    const { idle } = this.claimer;
    const flushing = flushes.any;
    const flush = flushes.claiming();
    const resumeAt = performance.now() + (this.delivery.resumesInMs?.() ?? Infinity);
    // Probes move on through the queue, in case it is only the first message that cannot get through.
    const after = position.begin((flushing && idle) || (position.rescanInMs === 0 && !outage.active));
    const result = await this.claim({
      after,
      dueBy: flush.dueBy,
      ...(outage.active
        ? { limit: 1 }
        : { patient: !flushing, caughtUp: !flushing && after !== undefined && position.caughtUp }),
    });
    const { lease, more, suspects } = result;
    const restart = outage.active && !lease && !more && (after ?? 0) > 0;
    position.end(after, restart ? 0 : result.position, result.tookMs, more);
    if (suspects && this.isolateAt === Infinity) this.isolateAt = 0;
    // A lease that ended during the claim may be the one that it waited for.
    if (result.blocked === 'keys' && this.leasesEnded !== leasesEnded) this.wake();
    const exhausted = idle && !lease && !more && !suspects;
    flush.claimed(result.now, exhausted);
    if (more || restart || (flushing && (exhausted || suspects || this.inFlight.empty))) return { lease, sleepMs: 0 };

    const { settings } = this.context;
    const sleepMs = Math.min(
      settings.pollingIntervalMs,
      this.context.retryIntervalMs() ?? Infinity,
      settings.singleActiveConsumer ? this.queue.leaseMs / 3 : Infinity,
      after === undefined || outage.active ? Infinity : position.rescanInMs,
      Math.min(this.isolateAt, resumeAt) - performance.now(),
      // A flush leaves what falls due later, so to wake for that would be to spin.
      flushing ? Infinity : (result.nextInMs ?? Infinity),
    );
    return { lease, sleepMs: Math.max(sleepMs, SHORTEST_SLEEP_MS) };
  }

  private async claim(request: Partial<ClaimRequest>): Promise<Claimed> {
    const claimed = await this.claimer.claim({ types: this.delivery.types(), ...request });
    this.flushes.count({ dead: claimed.buried.length });
    return claimed;
  }
}
