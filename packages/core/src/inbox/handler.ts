import type { DeliveryPolicy } from '../config/policy.js';
import type { MiddlewareFunction, MiddlewareObject } from '../engine/running/middleware.js';
import type { BatchOptions, BatchResult } from '../message/batch.js';
import type { Declared, InboxMessage } from '../message/messages.js';

/** A handler's second argument. */
export interface HandlerContext<Transaction = unknown> {
  /**
   * The handler's transaction. What you write in it commits together with the record that this handler is done. It is
   * undefined with `transactional: false`.
   */
  readonly transaction: Transaction;
  /** The number of this attempt, counting from 1. For a batch, it is the highest among the messages. */
  readonly attempt: number;
  /** Aborts when the attempt times out, its lease is lost, or shutdown has waited `drainTimeoutMs` for it. */
  readonly signal: AbortSignal;
}

/**
 * A function that processes one inbox message, and succeeds by returning. A returned promise is awaited, and a returned
 * Observable is run until it completes.
 *
 * To fail, throw `PermanentError`, `RetryAfterError` or `DestinationUnavailableError`. Any other error counts as a
 * failed attempt.
 */
export type Handler<Payload = unknown, Transaction = unknown> = (
  message: InboxMessage<Payload>,
  context: HandlerContext<Transaction>,
) => unknown;

/**
 * A function that processes several inbox messages in one call. If its result reports failures, its transaction is
 * rolled back and it is called again with the other messages.
 */
export type BatchHandler<Payload = unknown, Transaction = unknown> = (
  messages: InboxMessage<Payload>[],
  context: HandlerContext<Transaction>,
) => Promise<BatchResult> | Promise<void>;

/** The second argument of an inbox's middleware. */
export interface InboxMiddlewareContext<Transaction = unknown> extends HandlerContext<Transaction> {
  /** The name of the handler that is about to run. */
  readonly handler: string;
  /** All the messages of this call of the handler. There are several only in a batch. */
  readonly messages: readonly InboxMessage[];
}

/** An object that runs around each call of a handler, inside its transaction. */
export type InboxMiddleware<Transaction = unknown> = MiddlewareObject<
  InboxMessage,
  InboxMiddlewareContext<Transaction>
>;

/** A function that runs around each call of a handler, like the method of an `InboxMiddleware`. */
export type InboxMiddlewareFunction<Transaction = unknown> = MiddlewareFunction<
  InboxMessage,
  InboxMiddlewareContext<Transaction>
>;

/** The options of a handler. */
export interface HandlerOptions extends DeliveryPolicy {
  /**
   * The handler's name, which must be unique in its inbox. It is stored with messages to record which handlers are
   * done, so keep it stable.
   */
  readonly name?: string;
  /** If given, the handler gets only the messages from this source. */
  readonly source?: string;
  /**
   * When false, the handler gets no transaction, and may run again for the same message after a crash. It must be false
   * with a repository that has no transactions, such as Redis. Default true.
   */
  readonly transactional?: boolean;
  /** When set, the handler is called with an array of messages. */
  readonly batch?: boolean | BatchOptions;
}

type Glob<Pattern extends string> = Pattern extends `${infer Head}*${infer Rest}`
  ? `${Head}${string}${Glob<Rest>}`
  : Pattern;

/** One of the declared event types, or a pattern. */
export type EventPattern<Events> = (keyof Declared<Events> & string) | `${string}*${string}`;

/** Causes a compile error for a pattern that matches no declared event type. */
export type Fitting<Events, Pattern extends string> = [PayloadOf<Events, Pattern>] extends [never]
  ? { readonly 'fits no declared event type': Pattern }
  : unknown;

/** The payloads of the declared event types that match a pattern. */
export type PayloadOf<Events, Pattern extends string> = string extends keyof Declared<Events>
  ? unknown
  : Events[Extract<keyof Events, Glob<Pattern>>];
