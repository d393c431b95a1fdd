import { hookFields, setupFields, type BoxOptions } from '../box/options.js';
import { configFields, type BoxConfig } from '../config/box-config.js';
import {
  callable,
  implementing,
  list,
  object,
  oneOf,
  optional,
  refuse,
  section,
  type Reader,
} from '../config/readers.js';
import type { BoxHooks } from '../lifecycle/polling.js';
import type { OutboxMessage, OutboxMessageInput } from '../message/messages.js';
import type { ReservationStore } from '../store/reservation-store.js';
import { readCallTarget, type CallTarget } from './calls/call-targets.js';
import { destinationsReader, ELSEWHERE, readRoutes, type Destination, type Routes } from './destinations.js';
import type { PublishContext, Publisher } from './publisher.js';

/** An outbox's settings. */
export interface OutboxConfig extends BoxConfig {
  /** For messages written without an `idempotencyKey`: a function that derives one, or `generated` for their id. */
  readonly idempotencyKey?: 'generated' | ((input: OutboxMessageInput) => string | undefined);
  /** What a repeated idempotency key does, unless the message says. Default `throw`. */
  readonly onDuplicate?: 'throw' | 'ignore';
}

/** What stands in for two messages. It keeps the later one's id, and whatever else is left out here. */
export interface MergedMessage {
  /** Encoded as in `createMessage`. */
  readonly payload: unknown;
  /** Default: the later message's. */
  readonly eventType?: string;
  /** Default: the later message's. */
  readonly schemaVersion?: string | number;
  /** Replaces the later message's, which is the default. */
  readonly metadata?: Readonly<Record<string, string | undefined>>;
}

/** Calls that an outbox makes as it polls and delivers. */
export interface OutboxHooks extends BoxHooks {
  /**
   * Asked about each two neighbours of one key that were claimed together and cannot have been sent yet. Return
   * `later` to supersede the earlier one, new content to merge them, or nothing to keep both.
   */
  readonly merge?: (earlier: OutboxMessage, later: OutboxMessage) => MergedMessage | undefined;
  /** Gives the payload to publish in place of the stored one, or undefined to keep it. It may throw as a publisher does. */
  readonly loadPayload?: (message: OutboxMessage, context: PublishContext) => unknown;
}

/** A publisher, a function that makes one when the outbox opens, or `elsewhere` if another process delivers. */
export type PublisherSource = Publisher | (() => Publisher | Promise<Publisher>) | typeof ELSEWHERE;

/** What `new OutboxService` takes. */
export interface OutboxOptions<Transaction = unknown> extends BoxOptions<Transaction> {
  /** Serves the destination `default`, which takes the messages that no rule in `routes` matches. */
  readonly publisher?: PublisherSource;
  /** Further destinations by name. Each has its own order, retries and outage pause. */
  readonly destinations?: Readonly<Record<string, PublisherSource | Destination<PublisherSource>>>;
  /** Destinations by event type or pattern. What no rule matches goes to `publisher`. */
  readonly routes?: Routes;
  /** The objects whose `@Deferrable` methods this process runs. The Nest module finds them itself. */
  readonly deferrables?: readonly (object | CallTarget)[];
  /** Keeps idempotency keys outside the database, such as `new RedisReservationStore()`. It can let a repeat through. */
  readonly reservations?: ReservationStore;
  /** All have defaults. Numbers and booleans may be strings. */
  readonly config?: OutboxConfig;
  /** Calls around polling, and for merging and loading payloads. */
  readonly hooks?: OutboxHooks;
}

export const readPublisher = implementing<Publisher>('an object with a publish(message, context) method', 'publish');
export const readOnDuplicate = oneOf('throw', 'ignore');

const readSource: Reader<PublisherSource> = (value, path) =>
  value === ELSEWHERE || (typeof value === 'function' && !/^class\b/.test(Function.prototype.toString.call(value)))
    ? (value as PublisherSource)
    : readPublisher(value, path);

const readKeySource: Reader<NonNullable<OutboxConfig['idempotencyKey']>> = (value, path) =>
  value === 'generated' || typeof value === 'function'
    ? (value as NonNullable<OutboxConfig['idempotencyKey']>)
    : refuse(path, value, "'generated' or a function");

export const readOutboxOptions = object({
  ...setupFields,
  publisher: optional(readSource),
  destinations: optional(destinationsReader(readSource)),
  routes: optional(readRoutes),
  deferrables: optional(list(readCallTarget), [] as CallTarget[]),
  reservations: optional(
    implementing<ReservationStore>('a reservation store, such as new RedisReservationStore()', 'lookUp', 'reserve'),
  ),
  config: section({
    ...configFields('outbox'),
    idempotencyKey: optional(readKeySource),
    onDuplicate: optional(readOnDuplicate, 'throw' as const),
  }),
  hooks: section({
    ...hookFields,
    merge: optional(callable<NonNullable<OutboxHooks['merge']>>()),
    loadPayload: optional(callable<NonNullable<OutboxHooks['loadPayload']>>()),
  }),
});

export type OutboxSetup = ReturnType<typeof readOutboxOptions>;
