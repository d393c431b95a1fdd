import 'reflect-metadata';
import {
  DEFAULT_NAME,
  object,
  optional,
  policyFields,
  readDestinationName,
  readName,
  readOptions,
  readPatterns,
} from '../../../core/src/internal.js';
import { ConfigurationError, type DeliveryPolicy, type Publisher } from '../../../core/src/index.js';

const PUBLISHERS = Symbol.for('event-forge.outbox-publishers');

/** The options of `@OutboxPublisher`. */
export interface OutboxPublisherOptions extends DeliveryPolicy {
  /** The destination's name. It is stored with each message, so keep it stable. */
  readonly destination: string;
  /**
   * The event types that it subscribes to: a type, a pattern such as `order.*`, or a list. Without this, it gets only
   * the messages that `routes` sends to it or that name it as their destination.
   */
  readonly eventType?: string | readonly string[];
  /** The name of the outbox that the destination belongs to. Default `default`. */
  readonly outbox?: string;
}

const readDeclaration = object({
  destination: readDestinationName,
  eventType: optional(readPatterns),
  outbox: optional(readName, DEFAULT_NAME),
  ...policyFields,
});

export type PublisherDeclaration = ReturnType<typeof readDeclaration>;

/** The declarations on this class itself. They are not inherited, because a destination has only one publisher. */
export function publisherDeclarationsOf(type: object): PublisherDeclaration[] {
  return (Reflect.getOwnMetadata(PUBLISHERS, type) as PublisherDeclaration[] | undefined) ?? [];
}

/**
 * Makes a provider the publisher of a new destination. It gets a copy of each message of the given event types, in
 * addition to the destinations that the message is routed to.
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
