import { anyValue, refuse, section, type Reader } from '../../config/readers.js';
import type { BoxContext } from '../../engine/context.js';
import { InvalidInputError } from '../../errors.js';
import type { Jsonified } from '../../message/jsonified.js';
import type { CreatedMessage, OutboxMessageInput } from '../../message/messages.js';
import type { Tenants } from '../../writing/tenants.js';
import { CALLS_DESTINATION } from '../destinations.js';
import type { OutboxSetup } from '../options.js';
import { outboxInputReader, type OutboxWrite } from '../read-input.js';
import { encodeArguments } from './call-arguments.js';
import { isDeferrable, type CallTargets } from './call-targets.js';
import { callNameOf, callTypeOf, deferrablesOf, prototypesOf, type Class } from './deferrable.js';

/** The options of `schedule`: the message fields that a deferred call can have, and the transaction to store it in. */
export interface ScheduleOptions extends Omit<
  OutboxMessageInput,
  'eventType' | 'payload' | 'schemaVersion' | 'destination'
> {
  /** The transaction to store the call in. It works like the second argument of `createMessage`. */
  readonly transaction?: unknown;
}

/**
 * The type of a method that cannot be scheduled, because JSON would change one of its arguments. For example, a `Date`
 * would arrive as a string.
 */
export interface NotDeferrable {
  readonly 'has a parameter that JSON would change': never;
}

type Call<Args extends readonly unknown[]> =
  Jsonified<Args> extends Readonly<Args> ? (...args: Args) => Promise<CreatedMessage> : NotDeferrable;

/** What `schedule` returns: an object with the class's methods, each of which stores a call instead of running it. */
export type Scheduled<Service> = {
  readonly [
    Name in keyof Service & string as Service[Name] extends (...args: never) => unknown ? Exclude<Name, 'then'> : never
  ]: Service[Name] extends (...args: infer Args) => unknown ? Call<Args> : never;
};

// This checks only the names of the options. Their values are checked when the message is read.
const readScheduleOptions = section({
  transaction: anyValue,
  id: anyValue,
  key: anyValue,
  aggregateType: anyValue,
  aggregateId: anyValue,
  metadata: anyValue,
  tenant: anyValue,
  priority: anyValue,
  collapseKey: anyValue,
  maxRetries: anyValue,
  scheduledAt: anyValue,
  delayMs: anyValue,
  expiresAt: anyValue,
  expiresInMs: anyValue,
  idempotencyKey: anyValue,
  onDuplicate: anyValue,
} satisfies Record<keyof ScheduleOptions, unknown>);

function methodsOf(type: Class): string[] {
  return prototypesOf(type).flatMap((prototype) =>
    Object.entries(Object.getOwnPropertyDescriptors(prototype))
      .filter(([name, { value }]) => typeof value === 'function' && name !== 'constructor' && name !== 'then')
      .map(([name]) => name),
  );
}

/** Turns method calls into messages for the queue of deferred calls. No routing rule can send a message there. */
export class Scheduler {
  private readonly read: Reader<OutboxWrite>;

  constructor(
    private readonly context: BoxContext,
    config: OutboxSetup['config'],
    tenants: Tenants,
    private readonly targets: CallTargets,
    private readonly store: (write: OutboxWrite, transaction: unknown) => Promise<CreatedMessage>,
  ) {
    // An `idempotencyKey` function is ignored here. It was written for events, and could give all calls of a method the
    // same key.
    const idempotencyKey = config.idempotencyKey === 'generated' ? 'generated' : undefined;
    this.read = outboxInputReader(
      { ...config, idempotencyKey },
      { route: () => [CALLS_DESTINATION] },
      tenants,
      context.capture,
    );
  }

  /**
   * Builds the result of `schedule`. It is a plain object, not a Proxy, so that awaiting or logging it stores nothing.
   */
  createCallRecorder(type: unknown, options: unknown): object {
    if (!isDeferrable(type)) return refuse("schedule's first argument", type, 'a class with a @Deferrable method');
    const given = readScheduleOptions(options, 'options');
    return Object.fromEntries(
      methodsOf(type).map((method) => [
        method,
        (...args: unknown[]): Promise<CreatedMessage> => this.schedule(type, method, args, given),
      ]),
    );
  }

  private async schedule(
    type: Class,
    method: string,
    args: readonly unknown[],
    { transaction, ...fields }: ReturnType<typeof readScheduleOptions>,
  ): Promise<CreatedMessage> {
    const { settings, reporter } = this.context;
    const declaration = deferrablesOf(type).get(method);
    if (!declaration) {
      throw new InvalidInputError(`${type.name}.${method}`, 'cannot be scheduled. Put @Deferrable() on it.');
    }
    const name = callNameOf(type, method, declaration);
    const eventType = callTypeOf(name);
    const isKnown = this.targets.canRun(name, type, method);
    const write = this.read({ ...fields, eventType, payload: encodeArguments(args, settings.limits) }, 'options');
    const created = await this.store(write, transaction);
    if (!isKnown && !settings.writeOnly) reporter.emit({ type: 'unhandled', eventType, handler: name });
    return created;
  }
}
