import type { FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import type {
  BoxHooks,
  Consumer,
  Destination,
  ErrorListener,
  EventCodecs,
  EventSchemas,
  Flag,
  InboxConfig,
  MessageStore,
  Numeric,
  OutboxConfig,
  OutboxHooks,
  Publisher,
  ReservationStore,
  Routes,
  Telemetry,
} from '../../../core/src/index.js';
import {
  boolean,
  destinationsReader,
  ELSEWHERE,
  isRecord,
  list,
  object,
  optional,
  passOn,
  readCodecs,
  readDrainTimeout,
  readName,
  readOnError,
  readPublisher,
  readRoutes,
  readSchemas,
  readTelemetry,
  section,
  type Reader,
} from '../../../core/src/internal.js';

/** An instance, or a class for Nest to build. A publisher or consumer that is already a provider is not built again. */
export type InstanceOrClass<Instance> = Instance | (new (...dependencies: never[]) => Instance);

/** A publisher, its class, or `elsewhere` if another process delivers. */
export type GivenPublisher = InstanceOrClass<Publisher> | typeof ELSEWHERE;

/** What `InboxOutboxModule.forRoot` takes, and what the factory of `forRootAsync` returns. */
export interface InboxOutboxModuleOptions {
  /** Import the module once for each name to have several boxes. With `forRootAsync`, give it beside `useFactory`. */
  readonly name?: string;
  /** When false the boxes never touch their store: they do not poll, and refuse writes. Default true. */
  readonly enabled?: Flag;
  /** Leave it out in an app that only receives. */
  readonly outbox?: {
    /** Such as TypeORM's repository class, which finds the app's `DataSource`. */
    readonly repository: InstanceOrClass<MessageStore>;
    /** Keeps idempotency keys outside the database, such as `RedisReservationStore`. It can let a repeat through. */
    readonly reservations?: InstanceOrClass<ReservationStore>;
    /** All have defaults. Numbers and booleans may be strings. */
    readonly config?: OutboxConfig;
    /** Calls that the box makes, as when polling starts and stops. */
    readonly hooks?: OutboxHooks;
  };
  /** Leave it out in an app that only sends. */
  readonly inbox?: {
    /** Such as TypeORM's repository class, which finds the app's `DataSource`. */
    readonly repository: InstanceOrClass<MessageStore>;
    /** All have defaults. Numbers and booleans may be strings. */
    readonly config?: InboxConfig;
    /** Calls that the box makes, as when polling starts and stops. */
    readonly hooks?: BoxHooks;
    /** What feeds the inbox from brokers. They start and stop with polling. */
    readonly consumers?: readonly InstanceOrClass<Consumer>[];
  };
  /** Serves the destination `default`, which takes the messages that no rule in `routes` matches. */
  readonly publisher?: GivenPublisher;
  /** Further destinations by name. Providers with `@OutboxPublisher` join them. */
  readonly destinations?: Readonly<Record<string, GivenPublisher | Destination<GivenPublisher>>>;
  /** Destinations by event type or pattern. What no rule matches goes to `publisher`. */
  readonly routes?: Routes;
  /** Standard Schemas by event type, to check payloads at run time in both boxes. */
  readonly schemas?: EventSchemas;
  /** Codecs by event type or pattern, for payloads that are not JSON, in both boxes. */
  readonly codecs?: EventCodecs;
  /** `openTelemetry()`, `prometheus()`, or a list of them, for both boxes. */
  readonly telemetry?: Telemetry | readonly Telemetry[];
  /**
   * Gets the error of each failed attempt, dead letter, outage and background failure, in both boxes.
   *
   * @example onError: (error, tags) => Sentry.captureException(error, { tags })
   */
  readonly onError?: ErrorListener;
  /** How the boxes start and stop with the app. */
  readonly lifecycle?: {
    /** When false, nothing polls until `startPolling()`. Default true. */
    readonly autoStart?: Flag;
    /** How long shutdown waits for running attempts. Default 30000. */
    readonly drainTimeoutMs?: Numeric;
  };
}

/** What `useClass` and `useExisting` must provide. */
export interface InboxOutboxOptionsFactory {
  /** Called once, as the app boots. */
  createInboxOutboxOptions(): InboxOutboxModuleOptions | Promise<InboxOutboxModuleOptions>;
}

/** Give exactly one of `useFactory`, `useClass` and `useExisting`. */
export interface InboxOutboxModuleAsyncOptions {
  /** For an app with several boxes. Nest needs it before any factory has run. */
  readonly name?: string;
  /** Also where repository, publisher and consumer classes find their dependencies. */
  readonly imports?: ModuleMetadata['imports'];
  /** The tokens of the arguments of `useFactory`. */
  readonly inject?: FactoryProvider['inject'];
  /** Called once, as the app boots. */
  readonly useFactory?: (...dependencies: never[]) => InboxOutboxModuleOptions | Promise<InboxOutboxModuleOptions>;
  /** Built by this module, with the dependencies that `imports` export. */
  readonly useClass?: Type<InboxOutboxOptionsFactory>;
  /** The token of a provider that one of `imports` exports. */
  readonly useExisting?: Type<InboxOutboxOptionsFactory> | string | symbol;
}

/** Checked here for the sake of the path in the error, and handed on as it was given. */
const checked =
  (reader: Reader<unknown>): Reader<unknown> =>
  (value, path) => {
    reader(value, path);
    return value;
  };

const isClass = (value: unknown): value is Type => typeof value === 'function' && value.prototype !== undefined;

/** The classes for Nest to build. The options are still unchecked, and what is wrong with them is reported later. */
export function classesIn(options: unknown): Type[] {
  const fieldsOf = (value: unknown): Record<string, unknown> => (isRecord(value) ? value : {});
  const { outbox, inbox, publisher, destinations } = fieldsOf(options);
  const { repository, consumers } = fieldsOf(inbox);
  const publishers = Object.values(fieldsOf(destinations)).map((given) => fieldsOf(given).publisher ?? given);
  return [fieldsOf(outbox).repository, fieldsOf(outbox).reservations, repository, consumers, publisher, publishers]
    .flat()
    .filter(isClass);
}

const publisherOrClass: Reader<GivenPublisher> = (value, path) =>
  // A class may declare publish as a property, which only an instance shows.
  value === ELSEWHERE || isClass(value) ? (value as GivenPublisher) : readPublisher(value, path);

// The services check these themselves, under the same paths.
const boxFields = { repository: passOn, config: passOn, hooks: passOn };

export const readModuleOptions = object({
  name: optional(readName),
  enabled: optional(boolean, true),
  outbox: optional(object({ ...boxFields, reservations: passOn })),
  inbox: optional(object({ ...boxFields, consumers: optional(list(passOn), [] as unknown[]) })),
  publisher: optional(publisherOrClass),
  destinations: optional(destinationsReader(publisherOrClass)),
  routes: optional(checked(readRoutes)),
  schemas: optional(checked(readSchemas)),
  codecs: optional(checked(readCodecs)),
  telemetry: readTelemetry,
  onError: readOnError,
  lifecycle: section({ autoStart: optional(boolean, true), drainTimeoutMs: readDrainTimeout }),
});

export const readAsyncOptions = object({
  name: optional(readName),
  imports: optional(list(passOn)),
  inject: optional(list(passOn)),
  useFactory: passOn,
  useClass: passOn,
  useExisting: passOn,
});
