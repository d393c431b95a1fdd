import { MAX_NAME_BYTES } from '../config/box-config.js';
import { policyFields, policyOf, type OwnPolicy } from '../config/policy.js';
import { boolean, callable, oneOrMore, optional, readOptions, section, text, type Reader } from '../config/readers.js';
import type { BoxContext } from '../engine/context.js';
import { rateLimiterOf, requireRateLimits } from '../engine/running/rate-limiter.js';
import { Outage } from '../engine/scheduling/outage.js';
import { Recipient } from '../engine/scheduling/recipient.js';
import { Slots } from '../engine/scheduling/slots.js';
import { ConfigurationError } from '../errors.js';
import { readBatchOptions, type BatchOptions } from '../message/batch.js';
import type { StoredMessage } from '../message/records.js';
import { requireTransactions } from '../store/capabilities.js';
import { matchesPattern } from '../support/pattern.js';
import type { ReportedHandler } from '../telemetry/replica-report.js';
import { DEFAULT_NAMES_FIX, defaultNameOf, defaultNamesProblem, handlersNeedingNames } from './default-names.js';
import type { HandlerContext } from './handler.js';

type HandlerFunction = (input: unknown, context: HandlerContext) => unknown;

export interface RegisteredHandler {
  readonly name: string;
  readonly hasDefaultName: boolean;
  readonly patterns: readonly string[];
  readonly source: string | null;
  readonly transactional: boolean;
  readonly batch: Required<BatchOptions> | undefined;
  /** Whether it has retry settings of its own, other than to have no retries. */
  readonly setsRetries: boolean;
  readonly recipient: Recipient;
  readonly call: HandlerFunction;
}

/** The handlers that match one event type and source, and how those messages may be batched. */
export interface Route {
  readonly handlers: readonly RegisteredHandler[];
  readonly recipients: readonly Recipient[];
  readonly batching: Required<BatchOptions> | undefined;
}

const MAX_CACHED_ROUTES = 1000;
const name = text(MAX_NAME_BYTES);

const readBatch: Reader<Required<BatchOptions> | undefined> = (value, path) =>
  value === undefined || value === false ? undefined : readBatchOptions(value === true ? {} : value, path);

export const readEventTypes = oneOrMore(name);

export const handlerFields = {
  name: optional(name),
  source: optional(name),
  transactional: optional(boolean, true),
  batch: readBatch,
  ...policyFields,
};

const readHandlerOptions = section(handlerFields);

function batchingOf(handlers: readonly RegisteredHandler[]): Required<BatchOptions> | undefined {
  const batches = handlers.flatMap(({ batch }) => batch ?? []);
  if (handlers.length === 1 || batches.length === 0) return batches[0];
  // With several handlers, none may start a key's next message before all have finished the earlier one. So a batch may
  // have only one message of each key. A fifo batch may also have only one key, which leaves nothing to batch.
  if (batches.some(({ mode }) => mode === 'fifo')) return undefined;
  return { mode: 'mixed', size: Math.min(...batches.map(({ size }) => size)) };
}

const setsRetries = (own: OwnPolicy): boolean =>
  own.maxRetries !== 0 &&
  (own.maxRetries ?? own.backoffBaseSeconds ?? own.maxBackoffSeconds ?? own.backoffSeconds) !== undefined;

/** Holds an inbox's handlers, and finds those that match a message. */
export class HandlerRegistry {
  readonly all: RegisteredHandler[] = [];
  readonly recipients: Recipient[] = [];
  /** The slots of the handlers that have no `concurrency` of their own. */
  private readonly sharedSlots: Slots;
  private readonly routesByType = new Map<string, Route>();
  private readonly routesByHandlers = new Map<string, Route>();
  private readonly warnedNames = new Set<string>();
  private reported: ReportedHandler[] | undefined;

  constructor(private readonly context: BoxContext) {
    this.sharedSlots = new Slots(context.settings.concurrency);
  }

  add(eventType: unknown, handler: unknown, options: unknown): void {
    const patterns = readOptions(readEventTypes, eventType, 'eventType');
    const call = readOptions(callable<HandlerFunction>(), handler, 'handler');
    const { source = null, transactional, batch, ...given } = readOptions(readHandlerOptions, options, 'options');
    const { name = defaultNameOf(call, patterns, source) } = given;
    if (this.all.some((other) => other.name === name)) {
      throw new ConfigurationError(
        `Event Forge: two handlers are named "${name}". The name records which of them has finished a message, so ` +
          'give each its own with the name option.',
      );
    }
    const { store, reporter, settings } = this.context;
    if (transactional) {
      const fix =
        'Keep the inbox in your database; or give the handler transactional: false. Its context then has no ' +
        'transaction, so it must write through a connection of its own, and be safe to run twice.';
      requireTransactions(store, `the handler "${name}"`, fix);
    }
    const policy = policyOf(settings, given);
    requireRateLimits(store, policy, `the handler "${name}"`);
    const recipient = new Recipient({
      types: patterns.map((pattern) => ({ pattern, source })),
      policy,
      slots: given.concurrency === undefined ? this.sharedSlots : new Slots(given.concurrency),
      outage: new Outage(reporter, { subject: 'handler', name }),
      rateLimit: rateLimiterOf(this.context, name, policy),
      messagesPerCall: batch?.size ?? 1,
    });
    const hasDefaultName = given.name === undefined;
    this.all.push({
      name,
      hasDefaultName,
      patterns,
      source,
      transactional,
      batch,
      setsRetries: setsRetries(given),
      recipient,
      call,
    });
    this.recipients.push(recipient);
    this.routesByType.clear();
    this.reported = undefined;
    // The warning waits for a microtask, so that handlers that are registered together share one.
    queueMicrotask(() => {
      this.warnOfDefaultNames();
    });
  }

  /** The list of handlers that is sent with each heartbeat. */
  report(): ReportedHandler[] {
    if (this.reported) return this.reported;
    const needingName = new Set(handlersNeedingNames(this.all));
    return (this.reported = this.all.map((handler) => ({ name: handler.name, needsName: needingName.has(handler) })));
  }

  /** Finds a message's handlers. Messages with the same handlers get the same object, which lets them share a batch. */
  routeOf({ eventType, source }: Pick<StoredMessage, 'eventType' | 'source'>): Route {
    const type = `${source ?? ''}\0${eventType}`;
    const cached = this.routesByType.get(type);
    if (cached) return cached;
    const handlers = this.all.filter(
      (handler) =>
        (handler.source === null || handler.source === source) &&
        handler.patterns.some((pattern) => matchesPattern(pattern, eventType)),
    );
    const names = handlers.map((handler) => handler.name).join('\0');
    const route = this.routesByHandlers.get(names) ?? {
      handlers,
      recipients: handlers.map(({ recipient }) => recipient),
      batching: batchingOf(handlers),
    };
    this.routesByHandlers.set(names, route);
    if (this.routesByType.size < MAX_CACHED_ROUTES) this.routesByType.set(type, route);
    return route;
  }

  private warnOfDefaultNames(): void {
    const names = this.report().flatMap(({ name, needsName }) =>
      needsName && !this.warnedNames.has(name) ? name : [],
    );
    if (names.length === 0) return;
    for (const name of names) this.warnedNames.add(name);
    this.context.reporter.logger.warn(`${defaultNamesProblem(names)} ${DEFAULT_NAMES_FIX}`);
  }
}
