import { isRecord, refuse, type Reader } from '../../config/readers.js';
import { ConfigurationError, PermanentError } from '../../errors.js';
import type { OutboxMessage } from '../../message/messages.js';
import type { TypeFilter } from '../../store/requests.js';
import type { Publisher } from '../publisher.js';
import { decodeArguments } from './call-arguments.js';
import { callNameOf, callTypeOf, deferrablesOf, type Class, type Declaration } from './deferrable.js';

/** A class with `@Deferrable` methods, and how to get the object to call them on. */
export interface CallTarget {
  /** The class that `schedule` is given. */
  readonly type: Class;
  /** Returns the object on which the method is called. It is called for each attempt. */
  readonly resolve: (message: OutboxMessage) => object | Promise<object>;
}

interface DeferrableMethod extends CallTarget {
  readonly method: string;
  readonly declaration: Declaration;
}

export const isDeferrable = (type: unknown): type is Class =>
  typeof type === 'function' && deferrablesOf(type as Class).size > 0;

export const readCallTarget: Reader<CallTarget> = (value, path) => {
  if (isRecord(value)) {
    if (isDeferrable(value.constructor)) return { type: value.constructor, resolve: () => value };
    const { type, resolve } = value;
    if (isDeferrable(type) && typeof resolve === 'function') return { type, resolve: resolve as CallTarget['resolve'] };
  }
  return refuse(path, value, 'an object with a @Deferrable method, or { type, resolve } for a class with one');
};

function nameConflictError(name: string, one: string, { type, method }: DeferrableMethod): ConfigurationError {
  return new ConfigurationError(
    `Event Forge: the deferred calls of ${one} and of another ${type.name}.${method} are both named "${name}". Give ` +
      'each its own with @Deferrable({ name }).',
  );
}

/**
 * The publisher that runs deferred calls. A stored message can only select an entry of a table that is built from the
 * `@Deferrable` decorators. No stored text is used as a property name, so a forged row cannot call another method.
 */
export class CallTargets implements Publisher {
  private readonly byType = new Map<string, DeferrableMethod>();

  constructor(targets: readonly CallTarget[]) {
    for (const target of targets) {
      for (const [method, declaration] of deferrablesOf(target.type)) {
        for (const name of [callNameOf(target.type, method, declaration), ...declaration.formerNames]) {
          const known = this.byType.get(callTypeOf(name));
          // The same provider may be listed under two classes, its own and the abstract class that is its token.
          if (known && (known.resolve !== target.resolve || known.method !== method)) {
            throw nameConflictError(name, `${target.type.name}.${method}`, known);
          }
          if (!known) this.byType.set(callTypeOf(name), { ...target, method, declaration });
        }
      }
    }
  }

  /**
   * The event types of the calls that this process can run. Other calls are left for a replica that has their method.
   */
  types(): TypeFilter[] {
    return [...this.byType.keys()].map((pattern) => ({ pattern, source: null }));
  }

  /** Whether this process can run the call with this name. Throws if the name belongs to a different method here. */
  canRun(name: string, type: Class, method: string): boolean {
    const known = this.byType.get(callTypeOf(name));
    if (!known) return false;
    const isRelated = known.type.prototype instanceof type || known.declaration === deferrablesOf(type).get(method);
    if (known.method === method && isRelated) return true;
    throw nameConflictError(name, `${type.name}.${method}`, known);
  }

  async publish(message: OutboxMessage): Promise<unknown> {
    const callable = this.byType.get(message.eventType);
    if (!callable) throw new PermanentError('It names no @Deferrable method.');
    const args = decodeArguments(message.payload);
    const instance = await callable.resolve(message);
    const method: unknown = Reflect.get(instance, callable.method);
    if (typeof method !== 'function') throw new TypeError(`The provider has no method ${callable.method}.`);
    return Reflect.apply(method, instance, args);
  }
}
