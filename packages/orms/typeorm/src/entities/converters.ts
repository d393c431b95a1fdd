import { ConfigurationError, type OutboxMessageInput } from '../../../../core/src/index.js';
import { callable, isRecord, list, object, refuse, show, type Reader } from '../../../../kit/src/internal.js';

type Convert = (event: object, entity: object) => OutboxMessageInput | readonly OutboxMessageInput[];

/** Converts one class of domain events to messages. Create it with `eventConverter`. */
export interface EventConverter {
  /** The class of events that it converts. */
  readonly event: abstract new (...args: never[]) => object;
  /** @internal */
  readonly convert: (event: never, entity: never) => OutboxMessageInput | readonly OutboxMessageInput[];
}

/**
 * Defines the messages that a class of domain events is converted to. Return `[]` for none. `convert` runs after the
 * entity has been saved, so generated ids are set. An event class without a converter uses that of its parent class.
 *
 * @example eventConverter(OrderShipped, (event, order: Order) => ({ eventType: 'order.shipped', payload: order.id }))
 */
export function eventConverter<Event extends object>(
  event: abstract new (...args: never[]) => Event,
  convert: (event: Event, entity: never) => OutboxMessageInput | readonly OutboxMessageInput[],
): EventConverter {
  return { event, convert };
}

const readConverter = object({ event: callable<() => unknown>(), convert: callable<Convert>() });

/** The converters, keyed by the prototype of their event class. */
export type Converters = ReadonlyMap<unknown, Convert>;

export const readConverters: Reader<Converters> = (value, path) => {
  const converters = new Map<unknown, Convert>();
  for (const [index, { event, convert }] of list(readConverter)(value ?? [], path).entries()) {
    if (converters.has(event.prototype)) refuse(`${path}[${index}].event`, event, 'a class with no other converter');
    converters.set(event.prototype, convert);
  }
  return converters;
};

/** Finds the converter for an event's class or its nearest ancestor. Throws if there is none. */
export function converterOf(converters: Converters, event: object): (entity: object) => OutboxMessageInput[] {
  const name = show(event.constructor);
  for (let type: unknown = Object.getPrototypeOf(event); type !== null; type = Object.getPrototypeOf(type)) {
    const convert = converters.get(type);
    if (!convert) continue;
    return (entity) =>
      [convert(event, entity)].flat().map((input: unknown) => {
        if (isRecord(input) && !(input instanceof Promise)) return input as unknown as OutboxMessageInput;
        return refuse(`what the converter for ${name} returned`, input, 'a message, or a list of them');
      });
  }
  throw new ConfigurationError(
    `Event Forge: an entity has an event of ${name}, which has no converter. Add an eventConverter for it to ` +
      'converters; one that returns [] keeps the event out of the outbox.',
  );
}
