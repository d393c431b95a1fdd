import type { MessageState, NewMessage, StoredMessage } from '../message/records.js';
import type { ErrorDetails } from '../support/describe-error.js';

/** A box as a store sees it: its identity, and the settings that decide what happens to its rows. */
export interface Box {
  /** `outbox:<name>` or `inbox:<name>`. Boxes that share a store share nothing else. */
  readonly box: string;
  /** How long a claim or a renewal holds its messages. */
  readonly leaseMs: number;
  /** For messages that have no `maxRetries` of their own. */
  readonly maxRetries: number;
  /** Whether a message that leaves the box is copied to its history. */
  readonly keepHistory: boolean;
  /** When false, a message gives up its key as it becomes a dead letter, and takes it back when replayed. */
  readonly deadLettersHoldKey: boolean;
}

/** The messages of one box for one destination. Keys, collapse keys, leases and order belong to a queue. */
export interface Queue extends Box {
  /** Always `default` in an inbox. */
  readonly destination: string;
}

/** The messages of one write, and what to do about repeats. */
export interface WriteRequest {
  /** Stored in this order. Of two with one `repeatKey`, the second is a repeat. */
  readonly messages: readonly NewMessage[];
  /** How long, from now, each new `repeatKey` stays reserved. */
  readonly repeatWindowMs: number;
  /** `skip` stores the others. `abort` stores and reserves nothing if any is a repeat. */
  readonly onRepeat: 'skip' | 'abort';
  /** Holds each key until the transaction ends, so that other locking writers of it wait. */
  readonly lockKeys: boolean;
}

/** A message that was not stored: its place in the request, and the id of the message that reserved its key. */
export interface Repeat {
  /** From 0. */
  readonly index: number;
  /** That message may have left the box since. */
  readonly originalId: string;
}

/** Matches an event type, in which `*` stands for any run of characters, from one source or from any. */
export interface TypeFilter {
  /** Matched against the whole type. No other character is special. */
  readonly pattern: string;
  /** Null for any. */
  readonly source: string | null;
}

/** What a claimant wants. A store may ignore the hints `patient`, `after` and `caughtUp`. */
export interface ClaimRequest {
  /** The most messages to lease. */
  readonly limit: number;
  /** The bodies of a claim add up to no more than this, except that its first message always fits. */
  readonly maxBytes: number;
  /** Whether failed messages whose wait is over become claimable. Those it does not take may stay so, as `pending`. */
  readonly retries: boolean;
  /** Other messages are left for other claimants, and hold their keys meanwhile. */
  readonly types?: readonly TypeFilter[];
  /** Take only the first message of each key, rather than a run. */
  readonly headsOnly?: boolean;
  /** The caller will claim again when a lease ends, or after `nextInMs`, if the result is `blocked: 'keys'`. */
  readonly patient?: boolean;
  /** An earlier claim's `position`. It lets the store skip older messages; without it, none may be missed. */
  readonly after?: number;
  /** The caller knows of nothing to go back for, so the store may also skip what other claimants have scanned. */
  readonly caughtUp?: boolean;
  /** Leave messages that were written, or fell due, after this store time (epoch milliseconds). */
  readonly dueBy?: number;
  /**
   * Claim one message, if it is first in its key and the key is free: a suspect, or the message with this id
   * whether or not it is due (but never a dead letter or a suspect).
   */
  readonly only?: 'suspect' | { readonly id: string };
  /**
   * Single active consumer: the queue belongs to one such name at a time. Another takes over once the owner has
   * no lease, and has resigned or made no claim for `leaseMs`.
   */
  readonly consumer?: string;
}

/** One lease, and when it is worth claiming again. */
export interface ClaimResult {
  /** Null when `messages` is empty. */
  readonly token: string | null;
  /**
   * By priority, then `seq`; but the messages of one key are its first ones, with no gap, in `seq` order, and those
   * after a key's first may come later in the list or be left for the key's next lease.
   */
  readonly messages: readonly StoredMessage[];
  /** The store's time in epoch milliseconds. */
  readonly now: number;
  /** For the `after` of the next claim. A store that needs no such hint gives 0. */
  readonly position: number;
  /** The claim stopped at a bound, perhaps short or empty. When false, another would find nothing at once. */
  readonly more: boolean;
  /** Time until a scheduled message, a retry (if asked for) or another lease falls due; null if none will. */
  readonly nextInMs: number | null;
  /** A claim with `only: 'suspect'` would find one. */
  readonly suspects: boolean;
  /**
   * Why nothing was claimed, whatever is waiting. `keys` is only for a patient claim: the front of the queue is
   * behind leases that have just begun, and the store would rather wait a moment than look past it.
   */
  readonly blocked: 'paused' | 'standby' | 'keys' | null;
  /** Messages that this claim made dead letters because their leases kept expiring. */
  readonly buried: readonly Pick<StoredMessage, 'id' | 'eventType' | 'attempts'>[];
}

/** Saved with an outcome that leaves the message in its box. `handlers` is added to those already stored. */
export interface Progress {
  /** Replaces the stored one, if given. */
  readonly progress?: string;
  /** Further handlers that are owed the message. */
  readonly handlers?: readonly string[];
}

/** What became of one leased message. */
export type Outcome = { readonly seq: number } & (
  | { readonly kind: 'done' }
  /** `markHandled` may have removed it. If so it leaves the lease; if not, it stays leased. */
  | { readonly kind: 'marked' }
  /** Counts an attempt; `retrying` for `delayMs`. */
  | ({ readonly kind: 'retry'; readonly delayMs: number; readonly errors: readonly ErrorDetails[] } & Progress)
  /** Counts an attempt. */
  | ({ readonly kind: 'dead'; readonly errors: readonly ErrorDetails[] } & Progress)
  /** Counts no attempt; `scheduled` for `delayMs`. */
  | ({ readonly kind: 'defer'; readonly delayMs: number } & Progress)
  /** Counts no attempt; claimable at once. A suspect stays one. */
  | { readonly kind: 'release'; readonly tried: boolean }
);

/** Outcomes for some of the messages of one lease. */
export interface Settlement {
  /** From the claim. */
  readonly token: string;
  /** Applied in order. */
  readonly outcomes: readonly Outcome[];
}

/** What a settle refused, and what it freed. */
export interface SettleResult {
  /** The `seq` of each outcome that was ignored because its token does not hold that message. */
  readonly refused: readonly number[];
  /** The lowest `seq` that may have become claimable, or null if none did. */
  readonly rewindTo: number | null;
}

/** Says that one handler is done with some messages of one lease. */
export interface MarkRequest {
  /** From the claim. */
  readonly token: string;
  /** Null when the messages are completed by something other than a handler. */
  readonly handler: string | null;
  /** Marked all together, or not at all. */
  readonly messages: readonly {
    readonly seq: number;
    /** Added to the stored `handlers`. */
    readonly handlers: readonly string[];
    /** Nothing else is owed this message: it leaves the box as `done`. */
    readonly last: boolean;
  }[];
}

/** Message `seq` takes this content and stands in for the `absorbed` ones, which leave the lease and their key. */
export interface Merge extends Pick<
  StoredMessage,
  'seq' | 'eventType' | 'metadata' | 'contentType' | 'schemaVersion' | 'body'
> {
  /** The `seq` of each. */
  readonly absorbed: readonly number[];
}

/** All given conditions must hold. */
export interface StoreFilter {
  /** Look in the history rather than the box. */
  readonly history?: boolean;
  /** Has one of these ids. */
  readonly ids?: readonly string[];
  /** Is in one of these states. */
  readonly states?: readonly MessageState[];
  /** `*` stands for any run of characters. */
  readonly eventType?: string;
  /** Equal to it. */
  readonly key?: string;
  /** Equal to it. */
  readonly aggregateType?: string;
  /** Equal to it. */
  readonly aggregateId?: string;
  /** Equal to it. */
  readonly source?: string;
  /** Equal to it. */
  readonly messageId?: string;
  /** Equal to it. */
  readonly destination?: string;
  /** Text that the latest error's name or message contains, case included. */
  readonly error?: string;
  /** Matches the whole of the latest error's `<name>: <message>`. `*` stands for any run of characters. */
  readonly cause?: string;
  /** Created at or after this time. */
  readonly createdFrom?: Date;
  /** Created before this time. */
  readonly createdUntil?: Date;
  /** Finished at or before this store time: a result's `now`, which may be finer than a `Date`. */
  readonly finishedBy?: number;
}

/** The first `limit` matches with a `seq` above `after`, in `seq` order. */
export interface Page {
  /** 0 for the first page. */
  readonly after: number;
  /** At least 1. */
  readonly limit: number;
}

/**
 * - `replay`: a dead letter becomes claimable in its old place, with no attempts. With `history`, a copy of a
 *   finished message joins the end of its queue, with the same id and no handler owed or done. It is replaced at
 *   once if a newer message with its collapse key, and no copy itself, is waiting or leased.
 * - `resolve`: a dead letter leaves the box.
 * - `cancel`: a pending, scheduled or retrying message leaves the box. One under an expired lease may be left. One that
 *   others were merged into leaves only if the filter, apart from states and errors, matches all of those too.
 */
export type Change = 'replay' | 'resolve' | 'cancel';

/** One page of a replay, resolve or cancel. */
export interface ChangeResult {
  /** How many messages it applied to. */
  readonly changed: number;
  /** The `after` of the next page, or null if this was the last. */
  readonly next: number | null;
  /** The store's time in epoch milliseconds. */
  readonly now: number;
}

/** Counts of a box's messages. Each destination's copy counts as one. */
export interface BoxStats {
  /** Due and not in flight, including those that wait behind their key. */
  readonly pending: number;
  /** Not due yet: written for later, or deferred. */
  readonly scheduled: number;
  /** Failed, and waiting for another attempt. */
  readonly retrying: number;
  /** Under a lease that has not expired. */
  readonly inFlight: number;
  /** Dead letters, which wait to be replayed or resolved. */
  readonly dead: number;
  /** How long the longest-waiting pending message or overdue retry has been both written and due; 0 if none. */
  readonly oldestPendingSeconds: number;
}

/** The retention to apply. Repeat keys go by the window that they were written with. */
export interface SweepRequest {
  /** History that finished longer ago than this is deleted. Null keeps it. */
  readonly historyMs: number | null;
  /** Likewise for dead letters. */
  readonly deadLettersMs: number | null;
  /** At most this many of each kind. */
  readonly limit: number;
}

/** How much one batch deleted. */
export interface SweepResult {
  /** Finished messages. */
  readonly history: number;
  /** Deleting one frees its key. */
  readonly deadLetters: number;
  /** A store whose keys expire by themselves may say 0. */
  readonly repeatKeys: number;
}
