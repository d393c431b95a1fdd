import type { BatchOptions, BatchResult } from '../message/batch.js';
import type { Declared, InboxMessage } from '../message/messages.js';

/** A handler's second argument. */
export interface HandlerContext<Transaction = unknown> {
  /** Its writes commit together with the mark that this handler is done. Undefined with `transactional: false`. */
  readonly transaction: Transaction;
  /** From 1. For a batch, the highest among its messages. */
  readonly attempt: number;
  /** Aborts when the attempt times out, its lease is lost or the drain runs out of time. */
  readonly signal: AbortSignal;
}

/**
 * Returns when done. A promise is awaited, and an Observable is run to its end. To fail, it throws `PermanentError`,
 * `RetryAfterError`, `DestinationUnavailableError` or anything else.
 */
export type Handler<Payload = unknown, Transaction = unknown> = (
  message: InboxMessage<Payload>,
  context: HandlerContext<Transaction>,
) => unknown;

/** If it reports failures, its transaction is rolled back and it is called again with the other messages. */
export type BatchHandler<Payload = unknown, Transaction = unknown> = (
  messages: InboxMessage<Payload>[],
  context: HandlerContext<Transaction>,
) => Promise<BatchResult> | Promise<void>;

/** What a handler takes beside its event types. */
export interface HandlerOptions {
  /** Stored with the messages that it has finished, so keep it stable. Unique in its inbox. */
  readonly name?: string;
  /** Only messages from this source. */
  readonly source?: string;
  /**
   * When false it gets no transaction, and may run again after a crash. Default true. On a repository that has no
   * transactions, such as Redis, it must be false.
   */
  readonly transactional?: boolean;
  /** It takes an array of messages. */
  readonly batch?: boolean | BatchOptions;
}

type Glob<Pattern extends string> = Pattern extends `${infer Head}*${infer Rest}`
  ? `${Head}${string}${Glob<Rest>}`
  : Pattern;

/** One of the declared event types, or a pattern. */
export type EventPattern<Events> = (keyof Declared<Events> & string) | `${string}*${string}`;

/** Makes a pattern that fits no declared type a compile error. */
export type Fitting<Events, Pattern extends string> = [PayloadOf<Events, Pattern>] extends [never]
  ? { readonly 'fits no declared event type': Pattern }
  : unknown;

/** The payloads of the declared event types that fit a pattern. */
export type PayloadOf<Events, Pattern extends string> = string extends keyof Declared<Events>
  ? unknown
  : Events[Extract<keyof Events, Glob<Pattern>>];
