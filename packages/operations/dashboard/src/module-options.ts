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

/** What Nest has to know before any factory has run. Give either `guard` or `allowUnauthenticated`. */
export interface DashboardRouteOptions {
  /** Where the page is, under the app's global prefix. Default `event-forge`. */
  readonly path?: string;
  /** Decides who gets in, on every route. Of several, all must agree. */
  readonly guard?: Guard | readonly Guard[];
  /** Does without a guard, where a global guard or a proxy keeps strangers out. */
  readonly allowUnauthenticated?: boolean;
  /** For the controller, such as the `Roles('ops')` that the guard reads. */
  readonly decorators?: readonly ClassDecorator[];
  /** Where the guard and the factory find their dependencies. */
  readonly imports?: ModuleMetadata['imports'];
}

/** What the server keeps from the browser. Each part is hidden unless it is `false`. */
export interface DashboardMask {
  /** A function gives what to show in the payload's place. If it throws, nothing is shown. */
  readonly payload?: boolean | ((message: AdminMessage) => unknown);
  /** The values. Their names stay. */
  readonly metadata?: boolean;
  /** Their text and stack, which often quote the payload. Names and codes stay, and causes are grouped by name. */
  readonly errors?: boolean;
}

/** What a factory may decide. */
export interface DashboardSettings {
  /** Refuses every change. Default false. */
  readonly readOnly?: Flag;
  /** `true` hides payloads, metadata and error text. Default false. */
  readonly mask?: Flag | DashboardMask;
  /** How often a page asks, and how long an answer is shared at least. Default 2000. */
  readonly refreshIntervalMs?: Numeric;
  /** The store to show. Default: those of the app's own boxes. */
  readonly repository?: AdminOptions['repository'];
  /** Without them, payloads that are not JSON are shown as bytes. */
  readonly codecs?: AdminOptions['codecs'];
}

/** What `EventForgeDashboardModule.forRoot` takes. */
export interface DashboardOptions extends DashboardRouteOptions, DashboardSettings {}

/** What `EventForgeDashboardModule.forRootAsync` takes. */
export interface DashboardAsyncOptions extends DashboardRouteOptions {
  /** The providers that the factory gets, in this order. */
  readonly inject?: FactoryProvider['inject'];
  /** Called once, at boot. */
  readonly useFactory: (...dependencies: never[]) => DashboardSettings | Promise<DashboardSettings>;
}

const passOn: Reader<unknown> = (value) => value;

/** Nest skips a guard that has no `canActivate` without a word, which would leave the dashboard open. */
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
  imports: optional(list(passOn)),
  inject: optional(list(passOn)),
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
  readOnly: optional(boolean, false),
  mask: readMask,
  refreshIntervalMs: optional(integer(100, 60_000), 2000),
  repository: optional(setupFields.repository),
  // The admin API reads them again, so they are handed on as they were given.
  codecs: (value, path) => (setupFields.codecs(value, path), value as AdminOptions['codecs']),
});

export type Settings = ReturnType<typeof readSettings>;
