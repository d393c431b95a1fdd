import 'reflect-metadata';
import {
  DEFAULT_NAME,
  handlerFields,
  object,
  optional,
  readEventTypes,
  readName,
  readOptions,
  type EventPattern,
  type Fitting,
  type PayloadOf,
  type Reader,
} from '../../../core/src/internal.js';
import {
  ConfigurationError,
  type BatchOptions,
  type HandlerOptions,
  type InboxMessage,
} from '../../../core/src/index.js';
import { readEnhancers, type HandlerEnhancers } from './enhancers/options.js';

const HANDLERS = Symbol.for('event-forge.inbox-handlers');

/** The options of `@InboxHandler`. */
export interface InboxHandlerOptions<Pattern extends string = string> extends HandlerOptions {
  /** A type, a pattern such as `order.*`, or a list of them. */
  readonly eventType: Pattern | readonly Pattern[];
  /** The name of the inbox that the handler belongs to. Default `default`. */
  readonly inbox?: string;
  /**
   * Whether Nest's guards, pipes, interceptors, exception filters and parameter decorators apply to the handler. The
   * default is the module's `inbox.enhancers`, and without that they do not.
   */
  readonly enhancers?: HandlerEnhancers;
}

const readHandler = object({
  eventType: readEventTypes,
  inbox: optional(readName, DEFAULT_NAME),
  enhancers: optional(readEnhancers),
  ...handlerFields,
});

/** What a decorator's options have to be read into. */
type DeclaredOptions = HandlerOptions & {
  readonly eventType: readonly string[];
  readonly inbox: string;
  readonly enhancers?: HandlerEnhancers | undefined;
};

export type HandlerDeclaration = DeclaredOptions & {
  readonly decorator: string;
  readonly method: string | symbol;
  /** The prototype of the class that has the decorator. */
  readonly declaredOn: object;
};

const ownDeclarations = (prototype: object): HandlerDeclaration[] =>
  (Reflect.getOwnMetadata(HANDLERS, prototype) as HandlerDeclaration[] | undefined) ?? [];

/**
 * The handlers declared on a prototype, including inherited ones. Decorating an overriding method replaces the
 * declarations that it inherits.
 */
export function declarationsOf(prototype: object | null): HandlerDeclaration[] {
  if (prototype === null) return [];
  const own = ownDeclarations(prototype);
  const inherited = declarationsOf(Object.getPrototypeOf(prototype) as object | null);
  return [...inherited.filter(({ method }) => !own.some((mine) => mine.method === method)), ...own];
}

/**
 * Makes a method of a provider or controller an inbox handler. On a class, it applies to the `handle` method. The
 * handler's name defaults to `Class.method`.
 *
 * @example
 * \@InboxHandler({ eventType: 'order.placed' })
 * async charge({ payload }: InboxMessage<Order>, { transaction }: HandlerContext<EntityManager>) {}
 */
export function InboxHandler(options: InboxHandlerOptions): ClassDecorator & MethodDecorator {
  return handlerDecorator('@InboxHandler', options, readHandler);
}

/** Makes a decorator that declares a handler. `decorator` is its name in errors. */
export function handlerDecorator(
  decorator: string,
  options: unknown,
  read: Reader<DeclaredOptions>,
): ClassDecorator & MethodDecorator {
  return (target: object, property?: string | symbol): void => {
    const isClass = typeof target === 'function';
    const prototype = (isClass ? target.prototype : target) as object;
    const method = property ?? 'handle';
    const where = `${prototype.constructor.name}.${String(method)}`;
    if (isClass && property !== undefined) {
      throw new ConfigurationError(`Event Forge: ${decorator} is on the static method ${where}. Remove "static".`);
    }
    const declaration = {
      ...readOptions(read, options, `${decorator} on ${where}: options`),
      decorator,
      method,
      declaredOn: prototype,
    };
    // The declaration is kept on the prototype, because another decorator may replace the method's function.
    Reflect.defineMetadata(HANDLERS, [...ownDeclarations(prototype), declaration], prototype);
  };
}

type Takes<Input> = (input: Input, context: never) => unknown;

interface CheckedDecorator<Input> {
  <Method extends Takes<Input>>(
    target: object,
    property: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): void;
  (target: abstract new (...dependencies: never[]) => { handle: Takes<Input> }): void;
}

/** An `@InboxHandler` that the compiler checks against your declared event types. */
export interface TypedInboxHandler<Events> {
  /** With `enhancers`, only the event type is checked, because decorators and pipes decide what the method takes. */
  <Pattern extends EventPattern<Events>>(
    options: InboxHandlerOptions<Pattern> &
      Fitting<Events, Pattern> & { readonly enhancers: Exclude<HandlerEnhancers, false> },
  ): ClassDecorator & MethodDecorator;
  <Pattern extends EventPattern<Events>>(
    options: InboxHandlerOptions<Pattern> & Fitting<Events, Pattern> & { readonly batch?: false },
  ): CheckedDecorator<InboxMessage<PayloadOf<Events, Pattern>>>;
  <Pattern extends EventPattern<Events>>(
    options: InboxHandlerOptions<Pattern> & Fitting<Events, Pattern> & { readonly batch: true | BatchOptions },
  ): CheckedDecorator<InboxMessage<PayloadOf<Events, Pattern>>[]>;
}

/**
 * Returns an `@InboxHandler` that compiles only for declared event types, and only on methods that take their payloads.
 *
 * @example export const OnShopEvent = inboxHandlerFor<ShopEvents>();
 */
export function inboxHandlerFor<Events>(): TypedInboxHandler<Events> {
  return InboxHandler;
}
