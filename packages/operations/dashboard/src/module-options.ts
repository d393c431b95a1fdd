import type { CanActivate, FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import { InvalidInputError, type Flag, type Numeric } from '../../../core/src/index.js';
import {
  boolean,
  callable,
  integer,
  isRecord,
  list,
  object,
  oneOrMore,
  optional,
  refuse,
  section,
  setupFields,
  text,
  type Reader,
} from '../../../core/src/internal.js';
import type { AdminMessage, AdminOptions } from '../../admin/src/index.js';

type Guard = CanActivate | Type<CanActivate>;

/** The options that Nest needs before any factory has run. Give either `guard` or `allowUnauthenticated`. */
export interface DashboardRouteOptions {
  /** The page's path, under the app's global prefix. Default `event-forge`. */
  readonly path?: string;
  /** The Nest guard that protects every route of the dashboard. If there are several, all must allow a request. */
  readonly guard?: Guard | readonly Guard[];
  /** Mounts the dashboard with no guard of its own. Use it only if a global guard or a proxy controls access. */
  readonly allowUnauthenticated?: boolean;
  /** Decorators to apply to the dashboard's controller, such as a `Roles('ops')` that the guard reads. */
  readonly decorators?: readonly ClassDecorator[];
  /** The modules that provide the dependencies of the guard and the factory. */
  readonly imports?: ModuleMetadata['imports'];
}

/** The parts of a message that the server does not send to the browser. Each part is hidden unless it is `false`. */
export interface DashboardMask {
  /** Hides the payload. A function returns what to show instead; if it throws, nothing is shown. */
  readonly payload?: boolean | ((message: AdminMessage) => unknown);
  /** Hides the metadata's values. Their names are still shown. */
  readonly metadata?: boolean;
  /**
   * Hides errors' messages and stacks, which often quote the payload. Names and codes are still shown, and causes are
   * grouped by error name.
   */
  readonly errors?: boolean;
}

/** The settings that the factory of `forRootAsync` returns. `forRoot` takes them directly. */
export interface DashboardSettings {
  /**
   * Names who made a request, for the audit log. If it gives no name, the change is refused. By default it is the
   * `email`, `username`, `sub`, `id`, `userId` or `name` of `request.user`, or else the client's address.
   */
  readonly actor?: (request: never) => string | undefined | Promise<string | undefined>;
  /** Refuses every change. Default false. */
  readonly readOnly?: Flag;
  /** `true` hides payloads, metadata and error text. Default false. */
  readonly mask?: Flag | DashboardMask;
  /** How often an open page refreshes. The server also caches each answer for at least this long. Default 2000. */
  readonly refreshIntervalMs?: Numeric;
  /** The store to show. By default, the dashboard shows the stores of the app's own boxes. */
  readonly repository?: AdminOptions['repository'];
  /** Codecs for payloads that are not JSON. Without them, such payloads are shown as bytes. */
  readonly codecs?: AdminOptions['codecs'];
}

/** The options of `EventForgeDashboardModule.forRoot`. */
export interface DashboardOptions extends DashboardRouteOptions, DashboardSettings {}

/** The options of `EventForgeDashboardModule.forRootAsync`. */
export interface DashboardAsyncOptions extends DashboardRouteOptions {
  /** The providers that the factory gets, in this order. */
  readonly inject?: FactoryProvider['inject'];
  /** Returns the settings. It is called once, at boot. */
  readonly useFactory: (...dependencies: never[]) => DashboardSettings | Promise<DashboardSettings>;
}

const unchecked: Reader<unknown> = (value) => value;

/** Nest silently skips a guard that has no `canActivate`, which would leave the dashboard unprotected. */
const readGuard: Reader<Guard> = (value, path) => {
  const instance: unknown = typeof value === 'function' ? value.prototype : value;
  if (isRecord(instance) && typeof instance.canActivate === 'function') return value as Guard;
  return refuse(path, value, 'a class with a canActivate method, or an instance of one');
};

const readRouteFields = object({
  path: optional(text(512), 'event-forge'),
  guard: optional(oneOrMore(readGuard), [] as Guard[]),
  allowUnauthenticated: optional(boolean, false),
  decorators: optional(list(callable<ClassDecorator>()), [] as ClassDecorator[]),
  imports: optional(list(unchecked)),
  inject: optional(list(unchecked)),
  useFactory: callable<(...dependencies: unknown[]) => unknown>(),
});

export type Route = ReturnType<typeof readRouteFields>;

export const readRoute: Reader<Route> = (value, path) => {
  const route = readRouteFields(value, path);
  if (route.guard.length > 0 || route.allowUnauthenticated) return route;
  throw new InvalidInputError(
    `${path}.guard`,
    'is missing, and the dashboard shows payloads and changes messages. Give it a Nest guard, or set ' +
      'allowUnauthenticated: true if something else keeps strangers out.',
  );
};

export type Mask = Required<DashboardMask>;

const readPayloadMask: Reader<Mask['payload']> = (value, path) =>
  typeof value === 'function' ? (value as Mask['payload']) : boolean(value, path);

const readMaskParts = object({
  payload: optional(readPayloadMask, true),
  metadata: optional(boolean, true),
  errors: optional(boolean, true),
});

const readMask: Reader<Mask> = (value = false, path) => {
  if (isRecord(value)) return readMaskParts(value, path);
  const all = boolean(value, path);
  return { payload: all, metadata: all, errors: all };
};

export const readSettings = section({
  actor: optional(callable<NonNullable<DashboardSettings['actor']>>()),
  readOnly: optional(boolean, false),
  mask: readMask,
  refreshIntervalMs: optional(integer(100, 60_000), 2000),
  repository: optional(setupFields.repository),
  // They are validated here but passed on as given, because the admin API reads them itself.
  codecs: (value, path) => (setupFields.codecs(value, path), value as AdminOptions['codecs']),
});

export type Settings = ReturnType<typeof readSettings>;
