import { integer, oneOf, optional, section, type Reader } from '../config/readers.js';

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
