import type { Flag, Numeric } from '../config/box-config.js';
import { DEFAULT_NAME, readName } from '../config/names.js';
import {
  boolean,
  callable,
  implementing,
  isRecord,
  number,
  optional,
  refuse,
  zeroOrMore,
  type Reader,
} from '../config/readers.js';
import { readCarriers, type ContextCarrier } from '../context/carrier.js';
import { readMiddleware, type MiddlewareList } from '../engine/running/middleware.js';
import { readDualWrites, type DualWriteOptions } from '../dual-writes/options.js';
import { readCodecs, type EventCodecs, type CheckedCodec } from '../message/codec.js';
import { readSchemas, type EventSchemas, type StandardSchema } from '../message/schemas.js';
import { readUpcasters, type EventUpcasters, type Versions } from '../message/upcasters.js';
import type { MessageStore } from '../store/message-store.js';
import { defaultLogger, type Logger } from '../support/logger.js';
import { MAX_TIMER_MS } from '../support/timing.js';
import type { ErrorListener } from '../telemetry/error-hook.js';
import type { Telemetry } from '../telemetry/telemetry.js';

/** The options that `OutboxService` and `InboxService` share. */
export interface BoxOptions<Transaction = unknown> {
  /**
   * The box's name, which separates it from other boxes in the same store. The replicas of an app must use the same
   * name, and different apps must use different names. Default `default`.
   */
  readonly name?: string;
  /** Where the messages are stored, such as `new PostgresOutboxRepository(pool)`. */
  readonly repository: MessageStore<Transaction>;
  /**
   * When false, the box stores and processes nothing. Starting and stopping it do nothing, and calls that read or write
   * messages throw. Default true.
   */
  readonly enabled?: Flag;
  /** Standard Schemas (such as zod's) by event type. Payloads are checked against them at run time. */
  readonly schemas?: EventSchemas;
  /** Bring payloads of earlier schema versions up to date, by event type. They run before `schemas` are checked. */
  readonly upcasters?: EventUpcasters;
  /** Codecs by event type or pattern, for payloads that are not JSON. */
  readonly codecs?: EventCodecs;
  /**
   * Carries values such as the tenant from each write to the code that processes the message. Pass `correlation()`,
   * `clsContext([…])`, a carrier of your own, or a list.
   */
  readonly context?: ContextCarrier | readonly ContextCarrier[];
  /** How long stopping waits for running attempts before it aborts them. Default 30000. */
  readonly drainTimeoutMs?: Numeric;
  /** Where log lines go. By default, warnings and errors go to the console. */
  readonly logger?: Logger;
  /** Adds traces or metrics. Pass the result of `openTelemetry()` or `prometheus()`, or a list of both. */
  readonly telemetry?: Telemetry | readonly Telemetry[];
  /**
   * Called with the error of each failed attempt, dead letter, outage and background failure.
   *
   * @example onError: (error, tags) => Sentry.captureException(error, { tags })
   */
  readonly onError?: ErrorListener;
  /**
   * Reports an HTTP call, or a direct call of a publisher, that is made inside a transaction. It is meant for
   * development and tests. Default `off`.
   */
  readonly detectDualWrites?: DualWriteOptions['mode'] | DualWriteOptions;
}

/** `BoxOptions` after they have been checked and given their defaults. */
export interface BoxSetup {
  readonly name: string;
  readonly repository: MessageStore;
  readonly enabled: boolean;
  readonly schemas: ReadonlyMap<string, StandardSchema>;
  readonly upcasters: ReadonlyMap<string, Versions>;
  readonly codecs: ReadonlyMap<string, readonly CheckedCodec[]>;
  readonly context: readonly ContextCarrier[];
  readonly middleware: MiddlewareList;
  readonly drainTimeoutMs: number;
  readonly logger: Logger;
  readonly telemetry: readonly Telemetry[];
  readonly onError: ErrorListener | undefined;
  readonly detectDualWrites: DualWriteOptions;
}

export const readDrainTimeout = optional(number(0, MAX_TIMER_MS), 30_000);

export const readTelemetry: Reader<Telemetry[]> = optional(
  zeroOrMore(implementing<Telemetry>('the result of openTelemetry() or prometheus()', 'attach')),
  [],
);

export const readOnError = optional(callable<ErrorListener>());

const readStore = implementing<MessageStore>(
  'a repository, such as TypeOrmOutboxRepository or new PostgresInboxRepository(pool)',
  'write',
  'claim',
  'settle',
);

const readRepository: Reader<MessageStore> = (value, path) => {
  const store = readStore(value, path);
  const { capabilities } = store;
  return isRecord(capabilities)
    ? store
    : refuse(`${path}.capabilities`, capabilities, 'such as { transactions: true }');
};

export const setupFields: { [Name in keyof BoxSetup]: Reader<BoxSetup[Name]> } = {
  name: optional(readName, DEFAULT_NAME),
  repository: readRepository,
  enabled: optional(boolean, true),
  schemas: optional(readSchemas, new Map<string, StandardSchema>()),
  upcasters: optional(readUpcasters, new Map<string, Versions>()),
  codecs: optional(readCodecs, new Map<string, CheckedCodec[]>()),
  context: readCarriers,
  middleware: readMiddleware,
  drainTimeoutMs: readDrainTimeout,
  logger: optional(implementing<Logger>('an object with log, warn and error', 'log', 'warn', 'error'), defaultLogger),
  telemetry: readTelemetry,
  onError: readOnError,
  detectDualWrites: readDualWrites,
};

export const hookFields = {
  onStart: optional(callable<() => unknown>()),
  onStop: optional(callable<() => unknown>()),
};
