import { hookFields, setupFields, type BoxOptions } from '../box/options.js';
import { configFields, readInterval, type BoxConfig, type Flag, type Numeric } from '../config/box-config.js';
import { boolean, implementing, list, object, optional, section } from '../config/readers.js';
import type { BoxHooks } from '../lifecycle/polling.js';
import type { Consumer } from './consumer.js';

/** An inbox's settings. */
export interface InboxConfig extends BoxConfig {
  /** While false, failed messages wait for `startRetryPolling()`. Default false. */
  readonly enableRetry?: Flag;
  /** The longest time, in milliseconds, between two looks for due retries. Default 5000. */
  readonly retryPollingInterval?: Numeric;
}

/** What `new InboxService` takes. */
export interface InboxOptions<Transaction = unknown> extends BoxOptions<Transaction> {
  /** What feeds the inbox from brokers. They start and stop with polling, also in a write-only inbox. */
  readonly consumers?: readonly Consumer[];
  /** All have defaults. Numbers and booleans may be strings. */
  readonly config?: InboxConfig;
  /** Calls around the start and stop of polling. */
  readonly hooks?: BoxHooks;
}

const readConsumer = implementing<Consumer>('a consumer, such as new RabbitMQConsumer({ … })', 'start', 'stop');

export const readInboxOptions = object({
  ...setupFields,
  consumers: optional(list(readConsumer), [] as Consumer[]),
  config: section({
    ...configFields('inbox'),
    enableRetry: optional(boolean, false),
    retryPollingInterval: optional(readInterval, 5000),
  }),
  hooks: section(hookFields),
});

export type InboxSetup = ReturnType<typeof readInboxOptions>;
