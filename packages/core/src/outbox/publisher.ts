import type { MiddlewareFunction, MiddlewareObject } from '../engine/running/middleware.js';
import type { BatchOptions, BatchResult } from '../message/batch.js';
import type { OutboxMessage } from '../message/messages.js';
import type { Logger } from '../support/logger.js';

/** A publisher's second argument. */
export interface PublishContext {
  /** The number of this attempt, counting from 1. For a batch, it is the highest among the messages. */
  readonly attempt: number;
  /**
   * Aborts when the attempt times out, its lease is lost, or shutdown has waited `drainTimeoutMs` for it. This is a
   * getter, so `{ ...context }` does not copy it.
   */
  readonly signal: AbortSignal;
}

/** The second argument of an outbox's middleware. */
export interface OutboxMiddlewareContext extends PublishContext {
  /** All the messages of this call of the publisher. There are several only in a batch. */
  readonly messages: readonly OutboxMessage[];
}

/** An object that runs around each call of a publisher. */
export type OutboxMiddleware = MiddlewareObject<OutboxMessage, OutboxMiddlewareContext>;

/** A function that runs around each call of a publisher, like the method of an `OutboxMiddleware`. */
export type OutboxMiddlewareFunction = MiddlewareFunction<OutboxMessage, OutboxMiddlewareContext>;

/** What `Publisher.connect` gets. */
export interface ConnectContext {
  /** The outbox's logger, which names the box in each line. */
  readonly logger: Logger;
}

/**
 * A function that chooses an option's value for a message. It is called for each attempt, and may throw the same errors
 * as a publisher.
 */
export type PerMessage<Value> = (message: OutboxMessage) => Value;

/**
 * Sends messages to one destination. Return only once the other side has acknowledged the message.
 *
 * To fail, throw `PermanentError`, `RetryAfterError` or `DestinationUnavailableError`. Any other error counts as a
 * failed attempt, which is retried with backoff.
 */
export interface Publisher {
  /** Sends one message. A returned promise is awaited, and a returned Observable is run until it completes. */
  publish(message: OutboxMessage, context: PublishContext): unknown;
  /**
   * Sends several messages. If a publisher has this method, it is used instead of `publish`. If it throws an error that
   * one message may have caused, the batch is split and sent again until that message is found.
   */
  publishBatch?(messages: readonly OutboxMessage[], context: PublishContext): Promise<BatchResult> | Promise<void>;
  /** How messages are grouped for `publishBatch`. By default a batch has up to 100, and at most one of each key. */
  readonly batch?: BatchOptions;
  /**
   * Opens the connection. It is called in the background when polling starts, and awaited before the first publish. A
   * failure counts as an outage.
   */
  connect?(context: ConnectContext): unknown;
  /** Frees the publisher's resources. It is called when the outbox closes, after running attempts have ended. */
  close?(): unknown;
}
