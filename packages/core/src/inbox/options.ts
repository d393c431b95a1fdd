import { hookFields, setupFields, type BoxOptions } from '../box/options.js';
import { configFields, readInterval, type BoxConfig, type Flag, type Numeric } from '../config/box-config.js';
import { boolean, callable, implementing, list, object, optional, section } from '../config/readers.js';
import type { MiddlewareEntry } from '../engine/running/middleware.js';
import type { BoxHooks } from '../lifecycle/polling.js';
import type { InboxMessageInput } from '../message/messages.js';
import type { Consumer } from './consumer.js';
import type { InboxMiddleware, InboxMiddlewareFunction } from './handler.js';

/** An inbox's settings. */
export interface InboxConfig extends BoxConfig {
  /**
   * Whether failed messages are retried. While this is false, a failed message is kept but not retried until you call
   * `startRetryPolling()`, and later messages with the same key wait behind it. Default false.
   */
  readonly enableRetry?: Flag;
  /** The longest time, in milliseconds, between two checks for retries that are due. Default 5000. */
  readonly retryPollingInterval?: Numeric;
  /**
   * Gives a tenant to messages that are received without one. Return undefined for none. It gets the payload decoded,
   * but not yet checked against its schema, and the captured context among the metadata.
   */
  tenant?(input: InboxMessageInput): string | undefined;
  /**
   * Whether the metadata that a message arrives with may be restored as context, and be shown to `tenant`. By default
   * it may, except for a webhook's in an inbox with carriers.
   */
  trustContext?(input: Omit<InboxMessageInput, 'payload'>): boolean;
}

/** What `new InboxService` takes. */
export interface InboxOptions<Transaction = unknown> extends BoxOptions<Transaction> {
  /** The consumers that receive messages from brokers. They start and stop with polling, even in a write-only inbox. */
  readonly consumers?: readonly Consumer[];
  /** The inbox's settings. Each has a default, and numbers and booleans may be given as strings. */
  readonly config?: InboxConfig;
  /** Functions to call when polling starts and stops. */
  readonly hooks?: BoxHooks;
  /** Runs around each call of a handler, inside its transaction, with the first outermost. */
  readonly middleware?: readonly MiddlewareEntry<InboxMiddlewareFunction<Transaction> | InboxMiddleware<Transaction>>[];
}

const readConsumer = implementing<Consumer>('a consumer, such as new RabbitMQConsumer({ … })', 'start', 'stop');

export const readInboxOptions = object({
  ...setupFields,
  consumers: optional(list(readConsumer), [] as Consumer[]),
  config: section({
    ...configFields('inbox'),
    enableRetry: optional(boolean, false),
    retryPollingInterval: optional(readInterval, 5000),
    tenant: optional(callable<NonNullable<InboxConfig['tenant']>>()),
    trustContext: optional(callable<NonNullable<InboxConfig['trustContext']>>()),
  }),
  hooks: section(hookFields),
});

export type InboxSetup = ReturnType<typeof readInboxOptions>;
