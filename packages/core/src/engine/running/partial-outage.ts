import { DestinationUnavailableError } from '../../errors.js';
import type { Reporter } from '../../telemetry/reporter.js';
import { Outage } from '../scheduling/outage.js';
import { deferral, type Failure } from './retry-policy.js';

const RETRY_IN_MS = Symbol.for('event-forge.partial-outage-retry-in-ms');
/** How long after the last deferred message fell due the outage counts as over, if none was deferred again. */
const QUIET_MS = 3000;

/** The error for a message whose route is unavailable, while the destination may still take other messages. */
export function routeUnavailable(message: string, retryInMs: number): DestinationUnavailableError {
  return Object.defineProperty(new DestinationUnavailableError(message), RETRY_IN_MS, { value: retryInMs });
}

/**
 * An outage of some of a destination's routes. It is reported like an outage of the whole destination and uses no
 * attempts, but only the messages for those routes wait.
 */
export class PartialOutage {
  private outage: Outage | undefined;
  private endsAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly reporter: Reporter) {}

  get active(): boolean {
    return this.outage?.active ?? false;
  }

  /** The outcome for a message that failed with `error`, if that came from `routeUnavailable`. */
  defer(destination: string, seq: number, error: unknown): Failure | undefined {
    const retryInMs: unknown = error instanceof DestinationUnavailableError && Reflect.get(error, RETRY_IN_MS);
    if (typeof retryInMs !== 'number') return undefined;
    const outage = (this.outage ??= new Outage(this.reporter, { subject: 'destination', name: destination }));
    outage.failed(outage.epoch, error);
    // It ends by time, because another replica may be the one that delivers the deferred messages.
    const endsAt = performance.now() + retryInMs + QUIET_MS;
    if (endsAt > this.endsAt) {
      this.endsAt = endsAt;
      clearTimeout(this.timer);
      this.timer = setTimeout(() => outage.answered(outage.epoch), retryInMs + QUIET_MS).unref();
    }
    return deferral(seq, retryInMs);
  }

  close(): void {
    clearTimeout(this.timer);
  }
}
