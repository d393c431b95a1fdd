import type { MessageState, NewMessage, StoredMessage } from '../message/records.js';
import type { ErrorDetails } from '../support/describe-error.js';

/** A box as a store sees it: its id, and the settings that decide what happens to its messages. */
export interface Box {
  /** The box's id: `outbox:<name>` or `inbox:<name>`. Boxes in one store are fully separate from each other. */
  readonly box: string;
  /** How long a lease lasts after a claim or a renewal. */
  readonly leaseMs: number;
  /** The retry limit for messages that have no `maxRetries` of their own. */
  readonly maxRetries: number;
  /** Whether a message that leaves the box is copied to its history. */
  readonly keepHistory: boolean;
  /** When false, a message stops holding its key when it becomes a dead letter, and holds it again when replayed. */
  readonly deadLettersHoldKey: boolean;
}

/** The messages of one box for one destination. Keys, collapse keys, leases and order all apply within one queue. */
export interface Queue extends Box {
  /** The destination's name. It is always `default` in an inbox. */
  readonly destination: string;
}

/**
 * The messages of one write, and what to do about repeats. A repeat is a duplicate: a message whose `repeatKey` is
 * already reserved in the box.
 */
export interface WriteRequest {
  /** The messages, to be stored in this order. If two have the same `repeatKey`, the second is a repeat. */
  readonly messages: readonly NewMessage[];
  /** How long, from now, each new `repeatKey` stays reserved. */
  readonly repeatWindowMs: number;
  /** What to do if a message is a repeat. `skip` stores the other messages. `abort` stores and reserves nothing. */
  readonly onRepeat: 'skip' | 'abort';
  /**
   * If true, the write locks each message's `key` until its transaction ends. Other writes of that key wait, if they
   * have `lockKeys` too.
   */
  readonly lockKeys: boolean;
}

/** A message that was not stored, because its `repeatKey` was already reserved. */
export interface Repeat {
  /** The message's position in the request, counting from 0. */
  readonly index: number;
  /** The id of the message that reserved the repeat key. That message may have left the box since. */
  readonly originalId: string;
}

/** Selects messages by event type, and optionally by source. */
export interface TypeFilter {
  /**
   * A pattern that the whole event type must match. `*` stands for any run of characters, and nothing else is special.
   */
  readonly pattern: string;
  /** The source that the message must have, or null for any source. */
  readonly source: string | null;
}

/** Says which messages to claim. `patient`, `after` and `caughtUp` are hints for speed, which a store may ignore. */
export interface ClaimRequest {
  /** The most messages to lease. */
  readonly limit: number;
  /** The most bytes that the claimed bodies may add up to. The first message is taken even if it alone is larger. */
  readonly maxBytes: number;
  /**
   * Whether `retrying` messages whose backoff has passed become claimable. The store may leave those that this claim
   * does not take claimable for any later claim, in the state `pending`.
   */
  readonly retries: boolean;
  /**
   * If given, only messages that match one of these are claimed. The rest are left for other replicas, and hold their
   * keys in the meantime.
   */
  readonly types?: readonly TypeFilter[];
  /** If true, only the first message of each key is claimed, rather than several in a row. */
  readonly headsOnly?: boolean;
  /**
   * Allows the store to answer `blocked: 'keys'` instead of parking the messages that wait behind a new lease. The
   * caller promises to claim again when one of its leases ends, or after `nextInMs`.
   */
  readonly patient?: boolean;
  /**
   * The `position` that an earlier claim returned. The store may skip the messages before that position. Without
   * `after`, it must not miss any claimable message.
   */
  readonly after?: number;
  /**
   * The caller knows of no claimable message before `after`, so the store may also skip the messages that other
   * replicas' claims have scanned.
   */
  readonly caughtUp?: boolean;
  /**
   * Messages that were written or became due after this time are not claimed. It is the store's time, in epoch
   * milliseconds.
   */
  readonly dueBy?: number;
  /**
   * Claims just one message, which must be the first of its key, and whose key must be in no lease.
   * - `'suspect'` claims a suspect.
   * - `{ id }` claims the message with that id even if it is not due, unless it is a dead letter or a suspect.
   */
  readonly only?: 'suspect' | { readonly id: string };
  /**
   * The caller's name, given only with `singleActiveConsumer`. One such consumer at a time owns the queue, and the
   * others get `blocked: 'standby'`. Another can take over once the owner has no lease, and has either resigned or made
   * no claim for `leaseMs`.
   */
  readonly consumer?: string;
}

/** The lease that a claim made, if any, and what the caller needs to decide when to claim again. */
export interface ClaimResult {
  /** Identifies the new lease. It is null when `messages` is empty. */
  readonly token: string | null;
  /**
   * The claimed messages, highest priority first and then by `seq`. The messages of one key must be that key's first
   * ones, with no gap, in `seq` order. Those after the first of a key may come later in the list than this order says,
   * or be left for the key's next lease.
   */
  readonly messages: readonly StoredMessage[];
  /** The store's time in epoch milliseconds. */
  readonly now: number;
  /** Where the scan stopped, for the `after` of the next claim. A store that does not use that hint returns 0. */
  readonly position: number;
  /**
   * True if the claim stopped at a limit, the request's or the store's own, so `messages` may be short or even empty.
   * False means that another claim right now would find nothing.
   */
  readonly more: boolean;
  /**
   * The time until a scheduled message becomes due, a retry becomes due (if the request has `retries`) or another lease
   * expires, whichever is first. It is null if there is none of these.
   */
  readonly nextInMs: number | null;
  /** True if a claim with `only: 'suspect'` would find a message. */
  readonly suspects: boolean;
  /**
   * The reason why nothing was claimed although messages may be waiting, or null.
   * - `paused`: the destination or the whole box is paused.
   * - `standby`: another single active consumer owns the queue.
   * - `keys`: the messages at the front of the queue wait behind leases that have only just begun, and the store
   *   prefers a short wait to scanning past them. It is allowed only if the request has `patient`.
   */
  readonly blocked: 'paused' | 'standby' | 'keys' | null;
  /** The messages that this claim turned into dead letters, because their leases kept expiring. */
  readonly buried: readonly Pick<StoredMessage, 'id' | 'eventType' | 'attempts'>[];
}

/** The state of an inbox message's handlers. It is saved with an outcome that leaves the message in its box. */
export interface Progress {
  /** If given, replaces the message's stored `progress`. */
  readonly progress?: string;
  /** The names of handlers that have to handle the message. They are added to its stored `handlers`. */
  readonly handlers?: readonly string[];
}

/** What happened to one leased message, which is identified by its `seq`. `done` removes it from the box. */
export type Outcome = { readonly seq: number } & (
  | { readonly kind: 'done' }
  /**
   * `markHandled` was called for the message. If that has committed and removed it from the box, it leaves the lease.
   * Otherwise nothing changes, and it stays leased.
   */
  | { readonly kind: 'marked' }
  /** The attempt failed and is counted. The message is `retrying`, and due again after `delayMs`. */
  | ({ readonly kind: 'retry'; readonly delayMs: number; readonly errors: readonly ErrorDetails[] } & Progress)
  /** The attempt failed and is counted. The message becomes a dead letter. */
  | ({ readonly kind: 'dead'; readonly errors: readonly ErrorDetails[] } & Progress)
  /** No attempt is counted. The message is `scheduled`, and due again after `delayMs`. */
  | ({ readonly kind: 'defer'; readonly delayMs: number } & Progress)
  /**
   * No attempt is counted, and the message can be claimed again at once. A suspect stays a suspect. `tried` says that
   * the message may have been sent, which sets its `untouched` to false.
   */
  | { readonly kind: 'release'; readonly tried: boolean }
);

/** Outcomes for some of the messages of one lease. */
export interface Settlement {
  /** The lease's token, from `ClaimResult`. */
  readonly token: string;
  /** The outcomes, to be applied in this order. */
  readonly outcomes: readonly Outcome[];
}

/** Which outcomes a settle refused, and which messages it made claimable. */
export interface SettleResult {
  /** The `seq` of each outcome that was ignored because its lease does not hold that message. */
  readonly refused: readonly number[];
  /** The lowest `seq` that may have become claimable, or null if none did. */
  readonly rewindTo: number | null;
}

/** Says that one handler is done with some messages of one lease. */
export interface MarkRequest {
  /** The lease's token, from `ClaimResult`. */
  readonly token: string;
  /** The handler's name. It is null when the messages are completed by something other than a handler. */
  readonly handler: string | null;
  /** The messages to mark. Either all are marked, or none. */
  readonly messages: readonly {
    readonly seq: number;
    /** The names of handlers that have to handle the message. They are added to its stored `handlers`. */
    readonly handlers: readonly string[];
    /** True if no other handler remains for this message. It then leaves the box as `done`. */
    readonly last: boolean;
  }[];
}

/**
 * One merge. The message with this `seq` gets the content given here, and replaces the `absorbed` messages. Those leave
 * the lease and stop holding their key.
 */
export interface Merge extends Pick<
  StoredMessage,
  'seq' | 'eventType' | 'metadata' | 'contentType' | 'schemaVersion' | 'body'
> {
  /** The `seq` of each message that was merged into this one. */
  readonly absorbed: readonly number[];
}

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
}
