import { DEFAULT_NAME } from '../config/names.js';
import { matchesPattern } from '../support/pattern.js';

/** Sends the event types that fit `pattern` to `destination`. */
export interface Rule {
  readonly pattern: string;
  readonly destination: string;
}

/** All that decides where a message goes. Plain data, so that a tool can route without a store or a publisher. */
export interface Routing {
  /** Every declared destination, whichever process serves it. */
  readonly destinations: readonly string[];
  /** What none of these matches goes to `default`, if there is one. */
  readonly routes: readonly Rule[];
  /** These only add, so that a new publisher never takes a message away from the broker. */
  readonly subscriptions: readonly Rule[];
}

/** The destinations of an event type, each once. None means that it has no route. */
export function destinationsOf({ destinations, routes, subscriptions }: Routing, eventType: string): string[] {
  const matching = (rules: readonly Rule[]): string[] =>
    rules.filter(({ pattern }) => matchesPattern(pattern, eventType)).map(({ destination }) => destination);
  const routed = matching(routes);
  if (routed.length === 0 && destinations.includes(DEFAULT_NAME)) routed.push(DEFAULT_NAME);
  return [...new Set([...routed, ...matching(subscriptions)])];
}
