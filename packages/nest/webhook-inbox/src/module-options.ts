import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { anyValue, callable, list, object, optional, readName, text } from '../../../core/src/internal.js';
import type { WebhookReceiverOptions } from '../../../transports/webhook/src/index.js';

/** The options of the route. Nest needs them before any factory has run. */
export interface WebhookRouteOptions {
  /** The route is `POST /<path>/<source>`. Default `webhooks`. */
  readonly path?: string;
  /** The name of the inbox, if it is not the default one. */
  readonly inbox?: string;
  /** Decorators to apply to the route's controller, such as a `Public()` that exempts it from a global guard. */
  readonly decorators?: readonly ClassDecorator[];
}

/** What `WebhookInboxModule.forRoot` takes. */
export interface WebhookInboxOptions extends WebhookRouteOptions, WebhookReceiverOptions {}

/** What `WebhookInboxModule.forRootAsync` takes. */
export interface WebhookInboxAsyncOptions extends WebhookRouteOptions {
  /** The modules that export what `inject` names. */
  readonly imports?: ModuleMetadata['imports'];
  /** The tokens of the arguments of `useFactory`. */
  readonly inject?: FactoryProvider['inject'];
  /** Returns the sources and limits. It is called once, as the app boots. */
  readonly useFactory: (...dependencies: never[]) => WebhookReceiverOptions | Promise<WebhookReceiverOptions>;
}

export const readAsyncOptions = object({
  path: optional(text(512), 'webhooks'),
  inbox: optional(readName),
  decorators: optional(list(callable<ClassDecorator>()), [] as ClassDecorator[]),
  imports: optional(list(anyValue)),
  inject: optional(list(anyValue)),
  useFactory: callable<(...dependencies: unknown[]) => WebhookReceiverOptions | Promise<WebhookReceiverOptions>>(),
});
