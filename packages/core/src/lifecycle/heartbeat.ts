import { hostname } from 'node:os';
import { randomUUID } from 'node:crypto';
import type { BoxContext } from '../engine/context.js';
import type { Dispatcher } from '../engine/dispatcher.js';
import { StoreUnavailableError } from '../errors.js';
import { Loop } from '../support/loop.js';
import { withTimeout } from '../support/timing.js';
import type { OutcomeCounts } from '../telemetry/outcome-counter.js';
import { HEARTBEAT_INTERVAL_MS, type ReplicaReport, type ReplicaWork } from '../telemetry/replica-report.js';

/** How long a replica stays listed after its last heartbeat. */
const KEEP_MS = 300_000;
/** The longest time that starting or stopping waits for one heartbeat call. */
const STORE_WAIT_MS = 1000;

const ignore = (): void => undefined;

/** Regularly tells the store that this replica is polling, and what it is working on. Delivery never depends on it. */
export class Heartbeat {
  private readonly replica = randomUUID();
  private readonly beganAt = performance.now();
  private last: { readonly at: number; readonly work: readonly ReplicaWork[] } | undefined;
  private settingsSent = false;
  private failing = false;
  private sending: Promise<void> = Promise.resolve();
  private readonly loop = new Loop({
    step: (): Promise<number> => (this.sending = this.send()).then(() => HEARTBEAT_INTERVAL_MS),
    onError: ignore,
  });

  constructor(
    private readonly context: BoxContext,
    private readonly dispatchers: readonly Dispatcher[],
  ) {}

  start(): Promise<void> {
    this.loop.start();
    return withTimeout(STORE_WAIT_MS, this.sending, ignore);
  }

  async stop(): Promise<void> {
    if (!this.loop.running) return;
    const { store, box } = this.context;
    const removeReport = (): Promise<void> => store.heartbeat(box, { replica: this.replica, report: null, keepMs: 0 });
    // Remove the report only after the heartbeat in progress has ended, because that would list the replica again. If
    // that heartbeat hangs, leave the report to expire.
    const idle = this.loop.stop().then(() => true);
    if (await withTimeout(STORE_WAIT_MS, idle, () => false))
      await withTimeout(STORE_WAIT_MS, idle.then(removeReport).catch(ignore), ignore);
  }

  private async send(): Promise<void> {
    const { store, box, reporter } = this.context;
    try {
      const report = this.report();
      // The settings are sent only once. Otherwise replicas with different settings, as during a deployment, would
      // overwrite each other's at every heartbeat.
      const settings = this.settingsSent ? undefined : JSON.stringify(report.settings);
      await store.heartbeat(box, { replica: this.replica, report: JSON.stringify(report), keepMs: KEEP_MS, settings });
      this.settingsSent = true;
      this.failing = false;
    } catch (error) {
      // An outage of the store is reported by the claims, and any other failure only once until a heartbeat succeeds.
      if (error instanceof StoreUnavailableError || this.failing) return;
      this.failing = true;
      reporter.failed('Sending a heartbeat', error);
    }
  }

  private report(): ReplicaReport {
    const { leaseSeconds, maxRetries, deadLettersHoldKey, retention } = this.context.settings;
    const { historySeconds, deadLettersSeconds, auditSeconds } = retention;
    const at = performance.now();
    const destinations = this.dispatchers.map((dispatcher) => this.workOf(dispatcher, at));
    this.last = { at, work: destinations };
    return {
      host: hostname(),
      pid: process.pid,
      uptimeMs: Math.round(at - this.beganAt),
      retries: this.context.retryIntervalMs() !== null,
      settings: {
        leaseSeconds,
        maxRetries,
        deadLettersHoldKey,
        retention: { historySeconds, deadLettersSeconds, auditSeconds },
        payloadRules: this.context.payloadRules,
      },
      destinations,
    };
  }

  private workOf({ queue: { destination }, types, claimer, delivery, inFlight }: Dispatcher, at: number): ReplicaWork {
    const { totals } = inFlight;
    const before = this.last?.work.find((work) => work.destination === destination)?.totals ?? totals;
    const seconds = Math.max(at - (this.last?.at ?? at), 1) / 1000;
    const rate = (name: keyof OutcomeCounts): number => ((totals[name] ?? 0) - (before[name] ?? 0)) / seconds;
    const blocked = claimer.blocked === 'keys' ? null : claimer.blocked;
    return {
      destination,
      state: blocked ?? (delivery.unavailable ? 'unavailable' : 'active'),
      types: types ?? null,
      handlers: delivery.handlers?.(),
      totals,
      perSecond: {
        done: rate('done'),
        retrying: rate('retrying'),
        deferred: rate('deferred'),
        dead: rate('dead'),
        ...(totals.expired !== undefined && { expired: rate('expired') }),
      },
    };
  }
}
