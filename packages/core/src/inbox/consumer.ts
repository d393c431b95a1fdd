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
