import { DEFAULT_NAME } from '../config/names.js';
import { show } from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import { fieldPath } from '../message/input.js';
import { ELSEWHERE } from './destinations.js';
import { destinationsOf, type Routing } from './routing.js';

const MAX_CACHED_TYPES = 1000;

/** Gives each message that is written its destinations, or refuses it. */
export class Router {
  private readonly byType = new Map<string, readonly string[]>();
  /** Where there are no rules, every type goes the same way. */
  private readonly fixed: readonly string[] | undefined;
  /** A write-only process that declares no destination cannot know those of the one that delivers for it. */
  private readonly blind: boolean;

  constructor(
    private readonly routing: Routing,
    writeOnly: boolean,
  ) {
    this.blind = writeOnly && routing.destinations.length === 0;
    if (this.blind) this.fixed = [DEFAULT_NAME];
    else if (routing.routes.length + routing.subscriptions.length === 0) this.fixed = destinationsOf(routing, '');
  }

  destinationsOf(eventType: string): readonly string[] {
    let destinations = this.fixed ?? this.byType.get(eventType);
    if (destinations) return destinations;
    destinations = destinationsOf(this.routing, eventType);
    if (this.byType.size < MAX_CACHED_TYPES) this.byType.set(eventType, destinations);
    return destinations;
  }

  route(eventType: string, named: readonly string[] | undefined, path: string): readonly string[] {
    if (named) return this.declared(named, path);
    const destinations = this.destinationsOf(eventType);
    if (destinations.length > 0) return destinations;
    throw new InvalidInputError(
      fieldPath(path, 'eventType'),
      `is ${show(eventType)}, which has no route. Add a rule for it to routes, give the message a destination, or ` +
        `set the publisher option, which takes what no rule matches ('${ELSEWHERE}' if another process serves it).`,
    );
  }

  private declared(named: readonly string[], path: string): readonly string[] {
    const { destinations } = this.routing;
    const stray = this.blind ? undefined : named.find((name) => !destinations.includes(name));
    if (stray === undefined) return named.length === 1 ? named : [...new Set(named)];
    throw new InvalidInputError(
      fieldPath(path, 'destination'),
      `names "${stray}", which has no publisher. Add it to destinations, or name one of: ` +
        `${destinations.join(', ') || 'none'}.`,
    );
  }
}
