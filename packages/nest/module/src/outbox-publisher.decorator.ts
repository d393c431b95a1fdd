import 'reflect-metadata';
import {
  DEFAULT_NAME,
  object,
  optional,
  readDestinationName,
  readName,
  readOptions,
  readPatterns,
} from '../../../core/src/internal.js';
import { ConfigurationError, type Publisher } from '../../../core/src/index.js';

const PUBLISHERS = Symbol.for('event-forge.outbox-publishers');

/** The options of `@OutboxPublisher`. */
export interface OutboxPublisherOptions {
  /** The destination's name. It is stored with each message, so keep it stable. */
  readonly destination: string;
  /** A type, a pattern such as `order.*`, or a list. Left out, it gets only what `routes` or a message sends it. */
  readonly eventType?: string | readonly string[];
  /** The name of the outbox, if it has one. */
  readonly outbox?: string;
}

const readDeclaration = object({
  destination: readDestinationName,
  eventType: optional(readPatterns),
  outbox: optional(readName, DEFAULT_NAME),
});

export type PublisherDeclaration = ReturnType<typeof readDeclaration>;

/** Not inherited: a name belongs to one publisher. */
export function publisherDeclarationsOf(type: object): PublisherDeclaration[] {
  return (Reflect.getOwnMetadata(PUBLISHERS, type) as PublisherDeclaration[] | undefined) ?? [];
}

/**
 * Makes a provider a destination that gets these event types, on top of wherever else they go.
 *
 * @example
 * \@OutboxPublisher({ destination: 'mail', eventType: 'order.*' })
 * export class OrderMail implements Publisher { async publish(message: OutboxMessage) {} }
 */
export function OutboxPublisher(
  options: OutboxPublisherOptions,
): (target: abstract new (...dependencies: never[]) => Publisher) => void {
  return (target: object, property?: unknown): void => {
    if (typeof target !== 'function' || property !== undefined) {
      throw new ConfigurationError('Event Forge: @OutboxPublisher is on a member. Put it on a class with publish().');
    }
    const declaration = readOptions(readDeclaration, options, `@OutboxPublisher on ${target.name}: options`);
    Reflect.defineMetadata(PUBLISHERS, [...publisherDeclarationsOf(target), declaration], target);
  };
}
