import { list, optional, readOptions, refuse, section, type Reader } from '../../config/readers.js';
import { ConfigurationError } from '../../errors.js';

const DECLARATIONS = Symbol.for('event-forge.deferrable-methods');

/** The options of `@Deferrable`. */
export interface DeferrableOptions {
  /**
   * The name that is stored with each call. It must be unique in the app. The default is `Class.method`, which a rename
   * or a minifier changes.
   */
  readonly name?: string;
  /** Earlier names of this method. Calls that were stored under them also run it. */
  readonly formerNames?: readonly string[];
}

// A name must not contain `*`, because claims would treat it as a pattern and take the calls of other methods.
const readCallName: Reader<string> = (value, path) =>
  typeof value === 'string' && /^[\p{L}\p{N}_$.:@/-]{1,200}$/u.test(value)
    ? value
    : refuse(path, value, 'up to 200 letters, digits and _ $ . : @ / -');

const readDeclaration = section({
  name: optional(readCallName),
  formerNames: optional(list(readCallName), [] as string[]),
});

export type Declaration = ReturnType<typeof readDeclaration>;

/** A class, abstract or not. */
export type Class<Instance = object> = abstract new (...dependencies: never[]) => Instance;

function ownDeclarations(prototype: object): Map<string, Declaration> | undefined {
  return Object.getOwnPropertyDescriptor(prototype, DECLARATIONS)?.value as Map<string, Declaration> | undefined;
}

/** A class's prototype chain, from its base class to itself, without `Object.prototype`. */
export function prototypesOf(type: Class): object[] {
  const prototypes: object[] = [];
  let prototype = type.prototype as object | null;
  for (; prototype; prototype = Object.getPrototypeOf(prototype) as object | null) prototypes.unshift(prototype);
  return prototypes.slice(1);
}

/** The methods of a class that have `@Deferrable`, including inherited ones. */
export function deferrablesOf(type: Class): Map<string, Declaration> {
  return new Map(prototypesOf(type).flatMap((prototype) => [...(ownDeclarations(prototype) ?? [])]));
}

export function callNameOf(type: Class, method: string, { name }: Declaration): string {
  return name ?? readOptions(readCallName, `${type.name}.${method}`, "@Deferrable's default name");
}

/** The event type under which a call is stored. */
export const callTypeOf = (name: string): string => `call:${name}`;

/**
 * Allows `outbox.schedule` to call this method after a commit. A method without this decorator cannot be scheduled.
 *
 * @example
 * \@Deferrable({ name: 'mail.welcome' })
 * async sendWelcome(userId: string) {}
 */
export function Deferrable(options?: DeferrableOptions): MethodDecorator {
  return (target: unknown, method: unknown): void => {
    // A method named `then` would make the result of schedule() look like a promise, and an await would call it.
    const isNamed = typeof method === 'string' && method !== 'then' && method !== 'constructor';
    const prototype = Object(target) as object;
    const own = isNamed && typeof target === 'object' && Object.getOwnPropertyDescriptor(prototype, method);
    if (!own || typeof own.value !== 'function') {
      throw new ConfigurationError(
        'Event Forge: @Deferrable goes on a method that is not static, and not named then or by a symbol. It needs ' +
          'experimentalDecorators.',
      );
    }
    const where = `@Deferrable on ${prototype.constructor.name}.${method}: options`;
    // The declaration is kept on the prototype, because another decorator may replace the method's function.
    const declarations = new Map(ownDeclarations(prototype)).set(method, readOptions(readDeclaration, options, where));
    Object.defineProperty(prototype, DECLARATIONS, { value: declarations, configurable: true });
  };
}
