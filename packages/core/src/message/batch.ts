import { integer, isRecord, oneOf, optional, section, type Reader } from '../config/readers.js';
import type { StoredMessage } from './records.js';

/** How messages are grouped for `publishBatch` or a batch handler. */
export interface BatchOptions {
  /** The most messages in one call. Default 100. */
  readonly size?: number;
  /**
   * - `mixed` (default): at most one message of each key, so they may be worked on in any order.
   * - `fifo`: messages of one key, in order, or messages without a key. Stop at the first failure.
   */
  readonly mode?: 'mixed' | 'fifo';
}

/** Nothing if all succeeded; otherwise one result per message, in order, as `Promise.allSettled` gives them. */
export type BatchResult =
  undefined | readonly ({ readonly status: 'fulfilled' } | { readonly status: 'rejected'; readonly reason: unknown })[];

export const readBatchOptions: Reader<Required<BatchOptions>> = section({
  size: optional(integer(1, 10_000), 100),
  mode: optional(oneOf('mixed', 'fifo'), 'mixed' as const),
});

/** The errors of the messages that failed, by position. */
export type Failures = ReadonlyMap<number, unknown> | undefined;

export interface Item<Message> {
  readonly stored: StoredMessage;
  readonly message: Message;
}

export interface BatchWork<Message> {
  /** Decodes one message. A failure is that message's alone. */
  open(stored: StoredMessage): Message | Promise<Message>;
  call(items: readonly Item<Message>[]): Promise<Failures>;
  /** A call in which any failed has had no effect for the others either. */
  readonly allOrNothing: boolean;
}

/** Reads what `publishBatch` or a batch handler returned. Nothing that is unclear counts as success. */
export function failuresIn(result: unknown, count: number): Map<number, unknown> | undefined {
  if (result === undefined) return undefined;
  const isResult = (item: unknown): item is Record<string, unknown> =>
    isRecord(item) && (item.status === 'fulfilled' || item.status === 'rejected');
  const results = Array.isArray(result) ? result.filter(isResult) : [];
  if (results.length !== count || (result as unknown[]).length !== count) {
    throw new TypeError(
      'A batch must return nothing, or one { status: "fulfilled" } or { status: "rejected", reason } per message.',
    );
  }
  const failures = new Map<number, unknown>();
  results.forEach(({ status, reason }, index) => status === 'rejected' && failures.set(index, reason));
  return failures.size > 0 ? failures : undefined;
}
