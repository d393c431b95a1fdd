// What a store is asked, and answers, outside the delivery of messages: searches, bulk changes, statistics and sweeps.
import type { MessageState } from '../message/records.js';

/** Selects messages. A message must meet every condition that is given. */
export interface StoreFilter {
  /** If true, the history is searched instead of the box. */
  readonly history?: boolean;
  /** The message has one of these ids. */
  readonly ids?: readonly string[];
  /** The message is in one of these states. */
  readonly states?: readonly MessageState[];
  /** A pattern that the whole event type matches. `*` stands for any run of characters. */
  readonly eventType?: string;
  /** The message has exactly this key. */
  readonly key?: string;
  /** The message has exactly this aggregate type. */
  readonly aggregateType?: string;
  /** The message has exactly this aggregate id. */
  readonly aggregateId?: string;
  /** The message has exactly this source. */
  readonly source?: string;
  /** The message has exactly this `messageId`. */
  readonly messageId?: string;
  /** The message belongs to exactly this tenant. It is given only to a store with the `tenants` capability. */
  readonly tenant?: string;
  /**
   * The message's metadata has each of these entries, of which there is at least one. Names and values are compared
   * exactly. It is given only to a store with the `metadataFilters` capability.
   */
  readonly metadata?: Readonly<Record<string, string>>;
  /**
   * The message's metadata has this `correlationId`, or has none and has this `correlationid`, as CloudEvents spells it.
   * It is never empty, and is given only to a store with the `metadataFilters` capability.
   */
  readonly correlationId?: string;
  /** The message is for exactly this destination. */
  readonly destination?: string;
  /** Text that the name or the message of the latest error contains. The match is case-sensitive. */
  readonly error?: string;
  /**
   * A pattern that the whole of the latest error matches, written as `<name>: <message>`. `*` stands for any run of
   * characters.
   */
  readonly cause?: string;
  /** The message was created at or after this time. */
  readonly createdFrom?: Date;
  /** The message was created before this time. */
  readonly createdUntil?: Date;
  /**
   * The message finished at or before this store time, in epoch milliseconds. It is a number because it comes from a
   * result's `now`, which may be more precise than a `Date`.
   */
  readonly finishedBy?: number;
  /**
   * The message's `expiresAt` has come. The messages that a `cancel` or a `resolve` removes by such a filter end as
   * `expired`. It is given only to a store with the `expiry` capability.
   */
  readonly expired?: true;
}

/** One page of a search: the first `limit` matches whose `seq` is above `after`, in `seq` order. */
export interface Page {
  /** The `seq` after which the page starts. It is 0 for the first page. */
  readonly after: number;
  /** The most messages in the page. It is at least 1. */
  readonly limit: number;
}

/**
 * What `MessageStore.change` does to each message.
 * - `replay` makes a dead letter claimable again, in its old place in its key, with `attempts` reset to 0.
 * - `replay` with `filter.history` adds a copy of a finished message at the end of its queue, with the same id and with
 *   empty `handlers` and `handled`. The copy is collapsed at once if a message with its collapse key that is newer than
 *   the original, and is not itself a copy, is waiting or leased.
 * - `resolve` removes a dead letter from the box.
 * - `cancel` removes a pending, scheduled or retrying message from the box. The store may skip a message whose lease
 *   has expired but not yet been ended. A message that others were merged into is removed only if all of those match
 *   the filter too, apart from its conditions on states and errors.
 */
export type Change = 'replay' | 'resolve' | 'cancel';

/** A `Change`, or what `MessageStore.runNow` does. */
export type Action = Change | 'runNow';

/** The dead letters that `MessageStore.replayIn` replays. */
export interface ReplayRequest {
  /** They have one of these ids. The list is not empty. */
  readonly ids: readonly string[];
  /** If given, they are for exactly this destination. */
  readonly destination?: string;
}

/** The result of one page of a replay, resolve or cancel. */
export interface ChangeResult {
  /** How many messages were changed. */
  readonly changed: number;
  /** The `after` of the next page, or null if this was the last. */
  readonly next: number | null;
  /** The store's time in epoch milliseconds. */
  readonly now: number;
}

/** The number of a box's messages in each state. A message with several destinations counts once for each. */
export interface BoxStats {
  /** Messages that are due and not in flight, including those that wait behind an earlier message of their key. */
  readonly pending: number;
  /** Messages that are not due yet, because they were written for later or were deferred. */
  readonly scheduled: number;
  /** Messages that have failed and are waiting for another attempt. */
  readonly retrying: number;
  /** Messages under a lease that has not expired. */
  readonly inFlight: number;
  /** Dead letters, which wait to be replayed or resolved. */
  readonly dead: number;
  /**
   * The lag: the longest time that a pending message or an overdue retry has been waiting, or 0 if there is none. The
   * wait counts from when the message was written or became due, whichever is later.
   */
  readonly oldestPendingSeconds: number;
}

/** Says what a sweep deletes. Repeat keys need no setting: each expires after the `repeatWindowMs` of its write. */
export interface SweepRequest {
  /** Messages in the history that finished longer ago than this are deleted. Null keeps them all. */
  readonly historyMs: number | null;
  /** Messages that have been dead letters for longer than this are deleted. Null keeps them all. */
  readonly deadLettersMs: number | null;
  /** The most to delete of each kind: history, dead letters and repeat keys. */
  readonly limit: number;
}

/** How much one batch of a sweep deleted. */
export interface SweepResult {
  /** The number of messages deleted from the history. */
  readonly history: number;
  /** The number of dead letters deleted. Deleting one frees its key. */
  readonly deadLetters: number;
  /** The number of expired repeat keys deleted. A store in which they expire by themselves may return 0. */
  readonly repeatKeys: number;
  /**
   * Present if a message that is `dead` or `retrying` has an expiry. To keep its cost bounded, the store may instead say
   * so whenever there are `limit` or more such messages. Only a store with the `expiry` capability gives it.
   */
  readonly failedMayExpire?: true;
}
