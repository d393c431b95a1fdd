import { MAX_NAME_BYTES } from '../config/box-config.js';
import { DEFAULT_NAME, readName } from '../config/names.js';
import { dictionary, isRecord, object, oneOrMore, refuse, text, type Reader } from '../config/readers.js';
import { ConfigurationError } from '../errors.js';
import type { Publisher } from './publisher.js';

/** Stands for the publisher of a destination that another process serves. */
export const ELSEWHERE = 'elsewhere';
/** The queue of deferred calls. No rule, publisher or message may name it. */
export const CALLS_DESTINATION = 'deferred-calls';

/** A destination that gets these event types, on top of wherever else they go. */
export interface Destination<Source = Publisher> {
  /** Anything that the `publisher` option takes. */
  readonly publisher: Source;
  /** A type, a pattern such as `order.*`, or a list of them. */
  readonly eventType: string | readonly string[];
}

/** Destinations by event type or pattern. A message goes to those of every rule that it fits. */
export type Routes = Readonly<Record<string, string | readonly string[]>>;

export interface KnownDestination<Source> {
  readonly publisher: Source;
  readonly eventType?: readonly string[];
}

export const readDestinationName: Reader<string> = (value, path) =>
  value === CALLS_DESTINATION ? refuse(path, value, 'another name: that one is reserved') : readName(value, path);

export const readPatterns = oneOrMore(text(MAX_NAME_BYTES));
export const readRoutes = dictionary(text(MAX_NAME_BYTES), oneOrMore(readDestinationName));

export function destinationsReader<Source>(readSource: Reader<Source>): Reader<Map<string, KnownDestination<Source>>> {
  const readSubscription = object({ publisher: readSource, eventType: readPatterns });
  return dictionary<KnownDestination<Source>>(readDestinationName, (value, path) =>
    isRecord(value) && !('publish' in value) && 'publisher' in value
      ? readSubscription(value, path)
      : { publisher: readSource(value, path) },
  );
}

/** Joins `publisher` to the other destinations. */
export function allDestinations<Source>(
  publisher: Source | undefined,
  others: ReadonlyMap<string, KnownDestination<Source>> = new Map(),
): Map<string, KnownDestination<Source>> {
  const destinations = new Map(others);
  if (publisher === undefined) return destinations;
  if (destinations.has(DEFAULT_NAME)) {
    throw new ConfigurationError('Event Forge: publisher and destinations.default are the same thing. Give only one.');
  }
  return destinations.set(DEFAULT_NAME, { publisher });
}
