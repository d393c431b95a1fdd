import type { InboxMessageInput } from '../message/messages.js';
import type { Logger } from '../support/logger.js';

/** What became of a message that an inbox was given. */
export interface ReceiveResult {
  /** The inbox has seen this `source` and `messageId` within its window, and stored nothing. */
  readonly duplicate: boolean;
}

/** What an inbox gives a consumer when it starts it. */
export interface ConsumerContext {
  /**
   * Stores messages in order, and resolves once that has committed, with a result for each. A message that the
   * inbox can never take gets `refused`, and does not affect the others. If it rejects, acknowledge none.
   */
  receive(messages: readonly InboxMessageInput[]): Promise<readonly (ReceiveResult | { readonly refused: Error })[]>;
  /** The inbox's logger, which names the box in each line. */
  readonly logger: Logger;
}

/** Feeds an inbox from a broker. It is started and stopped with the inbox's polling, possibly more than once. */
export interface Consumer {
  /**
   * Must not wait for the broker: connect, and reconnect, in the background. An Observable that it returns stays
   * subscribed until the consumer has stopped.
   */
  start(context: ConsumerContext): unknown;
  /** Stops receiving, and closes its connections within a bounded time. */
  stop(): unknown;
  /** Whether it is receiving now; reported by the health indicator. */
  isConnected?(): boolean;
}

/** What a function of `PlainJsonReaders` may return. */
export type Picked = string | number | bigint | null | undefined;

/** How to read messages that are not CloudEvents. One whose id, type or source is not found is set aside. */
export interface PlainJsonReaders<Delivery> {
  /** Must be unique within the source: a second message with it is dropped as a repeat. */
  messageId?(delivery: Delivery): Picked;
  /** What handlers match on. The consumer's `plainJson` option gives the default. */
  eventType?(delivery: Delivery): Picked;
  /** Who sent it. The consumer's `plainJson` option gives the default. */
  source?(delivery: Delivery): Picked;
  /** Messages with one key are handled in the order they came. */
  key?(delivery: Delivery): Picked;
}
