import { ConfigurationError, type OutboxMessageInput } from '../../../../core/src/index.js';
import { callable, isRecord, list, object, refuse, show, type Reader } from '../../../../kit/src/internal.js';

type Convert = (event: object, entity: object) => OutboxMessageInput | readonly OutboxMessageInput[];

/** Made by `eventConverter`. */
export interface EventConverter {
  /** The class of events that it converts. */
  readonly event: abstract new (...args: never[]) => object;
  /** @internal */
  readonly convert: (event: never, entity: never) => OutboxMessageInput | readonly OutboxMessageInput[];
}

/**
 * Says which messages a class of domain events becomes; `[]` is none. It runs after the entity's own statements, so
 * generated ids are there. A subclass without a converter uses its parent's.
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

/** By the prototype of their events. */
export type Converters = ReadonlyMap<unknown, Convert>;

export const readConverters: Reader<Converters> = (value, path) => {
  const converters = new Map<unknown, Convert>();
  for (const [index, { event, convert }] of list(readConverter)(value ?? [], path).entries()) {
    if (converters.has(event.prototype)) refuse(`${path}[${index}].event`, event, 'a class with no other converter');
    converters.set(event.prototype, convert);
  }
  return converters;
};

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
