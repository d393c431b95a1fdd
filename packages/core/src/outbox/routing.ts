import { DEFAULT_NAME } from '../config/names.js';
import { childPath, show } from '../config/readers.js';
import { ConfigurationError, InvalidInputError } from '../errors.js';
import { fieldPath } from '../message/input.js';
import { matchesPattern } from '../support/pattern.js';
import { ELSEWHERE, type KnownDestination } from './destinations.js';

/** Sends the event types that match `pattern` to `destination`. */
export interface Rule {
  readonly pattern: string;
  readonly destination: string;
}

/**
 * Everything that decides where a message goes. It is plain data, so that a tool can route without a store or a
 * publisher.
 */
export interface Routing {
  /** Every declared destination, whichever process serves it. */
  readonly destinations: readonly string[];
  /** The rules of the `routes` option. A message that matches none goes to `default`, if that destination exists. */
  readonly routes: readonly Rule[];
  /**
   * The rules from destinations that have an `eventType`. They only add destinations, so that a new subscriber never
   * stops a message from going to `default`.
   */
  readonly subscriptions: readonly Rule[];
}

/**
 * Builds an outbox's `Routing`. It throws for a route to an undeclared destination, whose messages nothing would ever
 * deliver.
 */
export function routingOf(
  destinations: ReadonlyMap<string, KnownDestination<unknown>>,
  routes: ReadonlyMap<string, readonly string[]> = new Map(),
): Routing {
  const names = [...destinations.keys()];
  const rules = [...routes].flatMap(([pattern, targets]) => targets.map((destination) => ({ pattern, destination })));
  const undeclared = rules.find(({ destination }) => !destinations.has(destination));
  if (undeclared) {
    throw new ConfigurationError(
      `Event Forge: ${childPath('routes', undeclared.pattern)} names "${undeclared.destination}", which is not a destination ` +
        `(there are: ${names.join(', ') || 'none'}). Mend the name, or add it to destinations: with a publisher, ` +
        `or with '${ELSEWHERE}' if another process serves it.`,
    );
  }
  return {
    destinations: names,
    routes: rules,
    subscriptions: [...destinations].flatMap(([destination, { eventType = [] }]) =>
      eventType.map((pattern) => ({ pattern, destination })),
    ),
  };
}

/** Returns the destinations of an event type, each once. An empty list means that the type has no route. */
export function destinationsOf({ destinations, routes, subscriptions }: Routing, eventType: string): string[] {
  const matching = (rules: readonly Rule[]): string[] =>
    rules.filter(({ pattern }) => matchesPattern(pattern, eventType)).map(({ destination }) => destination);
  const routed = matching(routes);
  if (routed.length === 0 && destinations.includes(DEFAULT_NAME)) routed.push(DEFAULT_NAME);
  return [...new Set([...routed, ...matching(subscriptions)])];
}

const MAX_CACHED_TYPES = 1000;

/** Chooses the destinations of each message that is written, and refuses a message that has none. */
export class Router {
  private readonly byType = new Map<string, readonly string[]>();
  /** The destinations of every event type, if the outbox has no rules. */
  private readonly fixedDestinations: readonly string[] | undefined;
  /**
   * True in a write-only process that declares no destinations. It cannot know those of the process that delivers for
   * it, so it accepts any name.
   */
  private readonly acceptsAnyDestination: boolean;

  constructor(
    private readonly routing: Routing,
    writeOnly: boolean,
  ) {
    this.acceptsAnyDestination = writeOnly && routing.destinations.length === 0;
    if (this.acceptsAnyDestination) this.fixedDestinations = [DEFAULT_NAME];
    else if (routing.routes.length + routing.subscriptions.length === 0)
      this.fixedDestinations = destinationsOf(routing, '');
  }

  destinationsOf(eventType: string): readonly string[] {
    let destinations = this.fixedDestinations ?? this.byType.get(eventType);
    if (destinations) return destinations;
    destinations = destinationsOf(this.routing, eventType);
    if (this.byType.size < MAX_CACHED_TYPES) this.byType.set(eventType, destinations);
    return destinations;
  }

  route(eventType: string, named: readonly string[] | undefined, path: string): readonly string[] {
    if (named) return this.requireDeclared(named, path);
    const destinations = this.destinationsOf(eventType);
    if (destinations.length > 0) return destinations;
    throw new InvalidInputError(
      fieldPath(path, 'eventType'),
      `is ${show(eventType)}, which has no route. Add a rule for it to routes, give the message a destination, or ` +
        `set the publisher option, which takes what no rule matches ('${ELSEWHERE}' if another process serves it).`,
    );
  }

  private requireDeclared(named: readonly string[], path: string): readonly string[] {
    const { destinations } = this.routing;
    const undeclared = this.acceptsAnyDestination ? undefined : named.find((name) => !destinations.includes(name));
    if (undeclared === undefined) return named.length === 1 ? named : [...new Set(named)];
    throw new InvalidInputError(
      fieldPath(path, 'destination'),
      `names "${undeclared}", which has no publisher. Add it to destinations, or name one of: ` +
        `${destinations.join(', ') || 'none'}.`,
    );
  }
}
