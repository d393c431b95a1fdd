import type { BatchOptions, BatchResult } from '../message/batch.js';
import type { OutboxMessage } from '../message/messages.js';
import type { Logger } from '../support/logger.js';

/** A publisher's second argument. */
export interface PublishContext {
  /** From 1. For a batch, the highest among its messages. */
  readonly attempt: number;
  /** Aborts when the attempt times out, its lease is lost or the drain runs out of time. A spread does not copy it. */
  readonly signal: AbortSignal;
}

/** What `Publisher.connect` gets. */
export interface ConnectContext {
  /** The outbox's logger, which names the box in each line. */
  readonly logger: Logger;
}

/** An option that is chosen for each message. It is called for each attempt, and may throw as a publisher does. */
export type PerMessage<Value> = (message: OutboxMessage) => Value;

/**
 * Sends messages to one destination. Return once the other side has acknowledged. To fail, throw `PermanentError`,
 * `RetryAfterError`, `DestinationUnavailableError`, or anything else for a retry with backoff.
 */
export interface Publisher {
  /** One attempt. A promise that it returns is awaited, and an Observable is run to its end. */
  publish(message: OutboxMessage, context: PublishContext): unknown;
  /**
   * Used instead of `publish` where it exists. If it throws an error that may be one message's fault, the batch is
   * split and sent again until that message is found.
   */
  publishBatch?(messages: readonly OutboxMessage[], context: PublishContext): Promise<BatchResult> | Promise<void>;
  /** How messages are grouped for `publishBatch`. Default: up to 100, one of each key. */
  readonly batch?: BatchOptions;
  /** Called in the background when polling starts, and awaited before the first publish. A failure is an outage. */
  connect?(context: ConnectContext): unknown;
  /** Called after the drain, when the outbox closes. */
  close?(): unknown;
}
