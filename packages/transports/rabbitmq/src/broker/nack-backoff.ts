import { routeUnavailable } from '../../../../kit/src/internal.js';
import { addressOf, ATTRIBUTE_PREFIX, type Envelope } from './envelope.js';
import { NackError, nackProblem } from './refusal.js';

const MIN_PAUSE_MS = 250;
const MAX_PAUSE_MS = 15_000;
const MAX_MESSAGE_DELAY_MS = 60_000;
/** The least time between a nacked probe and the next probe, over all routes. */
const PROBE_GAP_MS = 1000;
/** After this many confirms in a row, a route is no longer limited. */
const CONFIRMS_TO_RECOVER = 256;
const MAX_REMEMBERED = 10_000;

/** The state of one exchange and routing key since its latest nack. */
interface Route {
  /** When the current run of nacks began. A confirm ends a run. */
  readonly failingSince: number;
  readonly pausedUntil: number;
  confirmed: number;
  unconfirmed: number;
}

/** How long to pause a route. It grows with the length of the outage, so that a long outage needs few probes. */
function pauseMs(failingSince: number): number {
  return Math.min(Math.max((performance.now() - failingSince) / 2, MIN_PAUSE_MS), MAX_PAUSE_MS);
}

/** Sets an entry, and removes the oldest one if the map has grown too large. */
function setBounded<Value>(map: Map<unknown, Value>, key: unknown, value: Value): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > MAX_REMEMBERED) map.delete(map.keys().next().value);
}

/**
 * Slows down the routes on which the broker nacks messages. A route is an exchange with a routing key.
 *
 * A nack means that one of the message's queues is down or full, but not which queue or why. The other queues have
 * taken the message, so they get a duplicate each time it is sent again. A nacked route is therefore paused, and then
 * probed with one message. A confirmed probe does not open the route fully, because a full queue may have had room for
 * only that message. Instead, each confirm allows one more message in flight.
 */
export class NackBackoff {
  private readonly routes = new Map<string, Route>();
  /** When each message was first nacked, by id. */
  private readonly nackedSince = new Map<unknown, number>();
  // These two fields apply to all routes together, because thousands of routing keys can lead to the same queue.
  private isProbing = false;
  private probesPausedUntil = 0;
  private readonly waiting: (() => void)[] = [];

  /**
   * Calls `send` once the route has room. If the route is paused or the message is nacked, it rejects with an outage
   * that affects only this route.
   */
  async send(envelope: Envelope, send: () => Promise<void>): Promise<void> {
    let route = this.routeOf(envelope);
    for (; route && !this.hasRoom(route, envelope); route = this.routeOf(envelope)) {
      await new Promise<void>((resolve) => this.waiting.push(resolve));
    }
    const isProbe = route?.confirmed === 0;
    if (isProbe) this.isProbing = true;
    if (route) route.unconfirmed++;
    try {
      await send();
      if (route) this.confirmed(route, envelope);
    } catch (error) {
      if (!(error instanceof NackError)) throw error;
      if (isProbe) this.probesPausedUntil = performance.now() + PROBE_GAP_MS;
      throw this.nacked(route, envelope);
    } finally {
      if (isProbe) this.isProbing = false;
      if (route) route.unconfirmed--;
      for (const wake of this.waiting.splice(0)) wake();
    }
  }

  private routeOf(envelope: Envelope): Route | undefined {
    return this.routes.size > 0 ? this.routes.get(addressOf(envelope)) : undefined;
  }

  /** Whether another message may be sent on the route now. Throws while the route is paused. */
  private hasRoom(route: Route, envelope: Envelope): boolean {
    if (route.confirmed > 0) return route.unconfirmed <= route.confirmed;
    const remainingMs = Math.max(route.pausedUntil, this.probesPausedUntil) - performance.now();
    if (remainingMs <= 0) return !this.isProbing;
    throw routeUnavailable(nackProblem(envelope), Math.ceil(Math.max(remainingMs, pauseMs(route.failingSince))));
  }

  private confirmed(route: Route, envelope: Envelope): void {
    const isRecovered = ++route.confirmed >= CONFIRMS_TO_RECOVER;
    if (isRecovered && this.routeOf(envelope) === route) this.routes.delete(addressOf(envelope));
  }

  private nacked(sentOn: Route | undefined, envelope: Envelope): Error {
    const now = performance.now();
    let route = this.routeOf(envelope);
    // Of the messages that were in flight together, only the first nack starts a pause.
    if (!route || route === sentOn) {
      const failingSince = route?.confirmed === 0 ? route.failingSince : now;
      route = { failingSince, pausedUntil: now + pauseMs(failingSince), confirmed: 0, unconfirmed: 0 };
      setBounded(this.routes, addressOf(envelope), route);
    }
    // A nacked message waits longer than the others on its route. Otherwise one that can never fit its queue would be
    // chosen for every probe.
    const id = envelope.properties.headers[`${ATTRIBUTE_PREFIX}id`];
    const since = this.nackedSince.get(id) ?? now;
    setBounded(this.nackedSince, id, since);
    const routeMs = Math.max(pauseMs(route.failingSince), this.probesPausedUntil - now);
    const delayMs = Math.max(2 * routeMs, Math.min(now - since, MAX_MESSAGE_DELAY_MS));
    return routeUnavailable(nackProblem(envelope), Math.ceil(delayMs));
  }
}
