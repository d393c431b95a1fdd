import { hostname } from 'node:os';
import { randomUUID } from 'node:crypto';
import type { BoxContext } from '../engine/context.js';
import type { Dispatcher } from '../engine/dispatcher.js';
import { StoreUnavailableError } from '../errors.js';
import { Loop } from '../support/loop.js';
import { within } from '../support/timing.js';
import { HEARTBEAT_INTERVAL_MS, type ReplicaReport, type ReplicaWork } from '../telemetry/replica-report.js';
import type { OutcomeCounts } from '../telemetry/tally.js';

/** How long a replica that died stays listed. */
const KEEP_MS = 300_000;
/** Starting and stopping wait no longer for the store to hear of it. */
const PATIENCE_MS = 1000;

const ignore = (): void => undefined;

/** Tells the store now and then that this replica is polling, and what for. Delivery never depends on it. */
export class Heartbeat {
  private readonly replica = randomUUID();
  private readonly beganAt = performance.now();
  private last: { readonly at: number; readonly work: readonly ReplicaWork[] } | undefined;
  private recorded = false;
  private failing = false;
  private beating: Promise<void> = Promise.resolve();
  private readonly loop = new Loop({
    step: (): Promise<number> => (this.beating = this.beat()).then(() => HEARTBEAT_INTERVAL_MS),
    onError: ignore,
  });

  constructor(
    private readonly context: BoxContext,
    private readonly dispatchers: readonly Dispatcher[],
  ) {}

  start(): Promise<void> {
    this.loop.start();
    return within(PATIENCE_MS, this.beating, ignore);
  }

  async stop(): Promise<void> {
    if (!this.loop.running) return;
    const { store, box } = this.context;
    const leave = (): Promise<void> => store.heartbeat(box, { replica: this.replica, report: null, keepMs: 0 });
    // After the beat that is under way, which would list it again; and not at all if that hangs.
    const idle = this.loop.stop().then(() => true);
    if (await within(PATIENCE_MS, idle, () => false)) await within(PATIENCE_MS, idle.then(leave).catch(ignore), ignore);
  }

  private async beat(): Promise<void> {
    const { store, box, reporter } = this.context;
    try {
      const report = this.report();
      // Once only: replicas that disagree during a deployment would otherwise rewrite them at every beat.
      const settings = this.recorded ? undefined : JSON.stringify(report.settings);
      await store.heartbeat(box, { replica: this.replica, report: JSON.stringify(report), keepMs: KEEP_MS, settings });
      this.recorded = true;
      this.failing = false;
    } catch (error) {
      // Claims report an outage.
      if (error instanceof StoreUnavailableError || this.failing) return;
      this.failing = true;
      reporter.failed('Sending a heartbeat', error);
    }
  }

  private report(): ReplicaReport {
    const { leaseSeconds, maxRetries, deadLettersHoldKey, retention } = this.context.settings;
    const { historySeconds, deadLettersSeconds } = retention;
    const at = performance.now();
    const destinations = this.dispatchers.map((dispatcher) => this.workOf(dispatcher, at));
    this.last = { at, work: destinations };
    return {
      host: hostname(),
      pid: process.pid,
      uptimeMs: Math.round(at - this.beganAt),
      retries: this.context.retryIntervalMs() !== null,
      settings: { leaseSeconds, maxRetries, deadLettersHoldKey, retention: { historySeconds, deadLettersSeconds } },
      destinations,
    };
  }

  private workOf({ queue: { destination }, outage, claimer, delivery, inFlight }: Dispatcher, at: number): ReplicaWork {
    const { totals } = inFlight;
    const before = this.last?.work.find((work) => work.destination === destination)?.totals ?? totals;
    const seconds = Math.max(at - (this.last?.at ?? at), 1) / 1000;
    const rate = (name: keyof OutcomeCounts): number => (totals[name] - before[name]) / seconds;
    const blocked = claimer.blocked === 'keys' ? null : claimer.blocked;
    return {
      destination,
      state: blocked ?? (outage.active || delivery.partialOutage?.active ? 'unavailable' : 'active'),
      types: delivery.types() ?? null,
      handlers: delivery.handlers?.(),
      totals,
      perSecond: { done: rate('done'), retrying: rate('retrying'), deferred: rate('deferred'), dead: rate('dead') },
    };
  }
}
