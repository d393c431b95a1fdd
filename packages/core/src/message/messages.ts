import type { Jsonified } from './jsonified.js';

/** String headers that travel with a message. */
export type Metadata = Readonly<Record<string, string>>;

/** The fields that outbox and inbox messages share. */
export interface Message<Arrived = unknown> {
  /** The message's id. It stays the same across retries and replays. */
  readonly id: string;
  /** The name of what happened, such as `order.placed`. Routes and handlers match on it. */
  readonly eventType: string;
  /** The parsed JSON, or the value that the codec decoded. If the payload is neither, it is a Buffer. */
  readonly payload: Arrived;
  /** The content type with which the payload is stored and sent. It is absent for `application/json`. */
  readonly contentType?: string;
  /** The version of the payload's schema, if the writer or the codec gave one. */
  readonly schemaVersion?: string;
  /** Messages with the same key are processed one at a time, in order. It is null if the message has no key. */
  readonly key: string | null;
  /** The type of the thing that the message is about, such as `order`, if it was written with one. */
  readonly aggregateType?: string;
  /** The id of the thing that the message is about. It is a string even if it was written as a number. */
  readonly aggregateId?: string;
  /** The message's headers. The object is empty if it has none. */
  readonly metadata: Metadata;
  /** Whose message this is, if it has a tenant. Tenants that have messages waiting take turns. */
  readonly tenant?: string;
  /** Messages with a higher priority are processed first. It is 0 unless the message was written with one. */
  readonly priority: number;
  /** The collapse key, if it was written with one. A newer message with the same one replaces a waiting message. */
  readonly collapseKey?: string;
  /** The message's own retry limit. It is absent if `config.maxRetries` applies. */
  readonly maxRetries?: number;
  /** When it was first due, if it was written with `scheduledAt` or `delayMs`. */
  readonly scheduledAt?: Date;
  /** When it expires, if it was written with `expiresAt` or `expiresInMs`. */
  readonly expiresAt?: Date;
}

export interface OutgoingMessage<Arrived> extends Message<Arrived> {
  /** The destination that this copy of the message is for. It is `default` in an outbox with a single publisher. */
  readonly destination: string;
  /** The idempotency key, if it was written with one or `config.idempotencyKey` made one. */
  readonly idempotencyKey?: string;
  /** When it was written, by the store's clock. */
  readonly createdAt: Date;
}

export interface IncomingMessage<Arrived> extends Message<Arrived> {
  /** The id that the sender gave the message. */
  readonly messageId: string;
  /** The name of the sender. The inbox recognises a duplicate by `source` and `messageId` together. */
  readonly source: string;
  /** When the inbox stored the message, by the store's clock, unless `receiveMessage` was given a time. */
  readonly receivedAt: Date;
  /** When the sender first wrote the message, by the sender's clock. It is absent if the sender did not say. */
  readonly writtenAt?: Date;
}

// These two are type aliases because an interface that applied Jsonified itself would be invariant in its payload.

/** A message as a publisher gets it. */
export type OutboxMessage<Payload = unknown> = OutgoingMessage<Jsonified<Payload>>;

/** A message as a handler gets it. `id` is assigned by the inbox, and `messageId` by the sender. */
export type InboxMessage<Payload = unknown> = IncomingMessage<Jsonified<Payload>>;

/** The fields that can be written to both an outbox and an inbox. */
export interface MessageInput<Type extends string = string, Payload = unknown> {
  /** The name of what happened, such as `order.placed`. Routes and handlers match on it. */
  readonly eventType: Type;
  /** The message's content: a value that JSON can hold, bytes, or a value that the event type's codec accepts. */
  readonly payload: Payload;
  /** Tells receivers which shape the payload has. */
  readonly schemaVersion?: string | number;
  /** The type of the thing that the message is about, such as `order`. It is the first part of the default key. */
  readonly aggregateType?: string;
  /** The id of that thing, and the second part of the default key. Without it, there is no default key. */
  readonly aggregateId?: string | number;
  /**
   * Messages with the same key are processed one at a time, in order. The default is `aggregateType:aggregateId`, but a
   * message with `scheduledAt` or `delayMs` has no default key. Pass `null` for no ordering.
   */
  readonly key?: string | null;
  /** String headers. Those that are undefined are left out. */
  readonly metadata?: Readonly<Record<string, string | undefined>>;
  /**
   * Whose message this is, such as a customer's id. Tenants that have messages waiting take turns, so one's backlog does
   * not delay the others. By default `config.tenant` decides, and without that the message has no tenant.
   */
  readonly tenant?: string;
  /**
   * From -32767 to 32767. Messages with a higher priority are processed first, but never before an earlier message of
   * the same key. Default 0.
   */
  readonly priority?: number;
  /** The message replaces older messages that have the same collapse key and have not been claimed. */
  readonly collapseKey?: string;
  /** Overrides `config.maxRetries`. */
  readonly maxRetries?: number;
  /** The message is not processed before this time. Give this or `delayMs`, not both. */
  readonly scheduledAt?: Date;
  /** The message is not processed until this long after the write, by the store's clock. */
  readonly delayMs?: number;
  /**
   * From this time on, the message is not published or handled. It then frees its key, and ends as `expired`. Give this
   * or `expiresInMs`, not both.
   */
  readonly expiresAt?: Date;
  /** The message expires this long after the write, by the store's clock. With `scheduledAt`, use `expiresAt`. */
  readonly expiresInMs?: number;
}

/** Event types and their payloads, for an app that has declared none. */
type AnyEvents = Record<string, unknown>;

/** Treats `unknown` as "any events" rather than none. It is the default, and what `app.get(OutboxService)` infers. */
export type Declared<Events> = unknown extends Events ? AnyEvents : Events;

type InputOf<Events> = { [Type in keyof Events & string]: MessageInput<Type, Events[Type]> }[keyof Events & string];

/** What `createMessage` takes. */
export type OutboxMessageInput<Events = AnyEvents> = InputOf<Declared<Events>> & {
  /** The message's id. Receivers treat two messages with the same id as duplicates. By default it is a new UUID v7. */
  readonly id?: string;
  /**
   * Identifies this write. A second write with the same value, within `config.retention.duplicatesSeconds`, is a
   * duplicate and stores nothing.
   */
  readonly idempotencyKey?: string;
  /** Overrides `config.onDuplicate`. */
  readonly onDuplicate?: 'throw' | 'ignore';
  /** Sends the message to these destinations only, whatever the routing rules say. */
  readonly destination?: string | readonly string[];
};

/** What `createMessage` resolves to. */
export interface CreatedMessage {
  /** The message's id. For an ignored duplicate, it is the id of the original message. */
  readonly id: string;
  /** True if nothing was stored, because the idempotency key had been used before and `onDuplicate` is `ignore`. */
  readonly duplicate: boolean;
}

/** What `receiveMessage` takes. */
export type InboxMessageInput<Events = AnyEvents> = InputOf<Declared<Events>> & {
  /** The id that the sender gave the message. The inbox recognises a duplicate by `source` and `messageId` together. */
  readonly messageId: string;
  /** The name of the sender, such as `stripe`. */
  readonly source: string;
  /**
   * When the message was received. It affects neither the order of messages nor how long duplicates are recognised. By
   * default it is the store's current time.
   */
  readonly receivedAt?: Date;
  /** When the sender first wrote the message. Handlers see it, and it affects nothing else. */
  readonly writtenAt?: Date;
};
