import type { NewMessage, StoredMessage } from '../message/records.js';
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
  /** The destination's name. In an inbox it is `default`, or `recurring` for recurring jobs. */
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
  /**
   * If given, a message that has no key, or is the first of its key, must also match one of these. The messages behind
   * it in its key need only match `types`. It is given only to a store with the `lanes` capability.
   */
  readonly startTypes?: readonly TypeFilter[];
  /** The opposite of `startTypes`: such a message must match none of these. */
  readonly skipTypes?: readonly TypeFilter[];
  /**
   * A message that has no key, or is the first of its key, is not claimed if it belongs to one of these tenants. Null
   * stands for the messages without a tenant. It is given only to a store with the `tenants` capability.
   */
  readonly skipTenants?: readonly (string | null)[];
  /** The `tenantTurn` that an earlier claim returned, so that this claim goes on with the next tenant. */
  readonly tenantTurn?: string;
  /** If true, only the first message of each key is claimed, rather than several in a row. */
  readonly headsOnly?: boolean;
  /**
   * Allows the store to answer `blocked: 'keys'` instead of parking the messages that wait behind a new lease. The
   * caller promises to claim again when one of its leases ends, or after `nextInMs`.
   */
  readonly patient?: boolean;
  /**
   * The `position` that an earlier claim returned. The store may skip the messages before that position, and one
   * that was committed after it fell due. Without `after`, it must not miss any claimable message.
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
  /**
   * Where the scan stopped, for the `after` of the next claim with the same types. It must not make that claim miss a
   * message that this one left because it was another tenant's turn. A store that does not use that hint returns 0.
   */
  readonly position: number;
  /** Which tenant had the last turn, in a form of the store's own. If it is left out, that has not changed. */
  readonly tenantTurn?: string;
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
  | {
      readonly kind: 'done';
      /** It was not delivered, and ends as `expired`. This is given only to a store with the `expiry` capability. */
      readonly expired?: true;
    }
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

/** Asks for leave to make some calls under a rate limit. */
export interface PermitRequest {
  /** Identifies the limit within the box. Any text, compared exactly. */
  readonly name: string;
  /** The most permits that may count at one time. */
  readonly max: number;
  /** For how long a permit counts after it is granted. The store may add up to 1%, so as to keep few records. */
  readonly windowMs: number;
  /** How many permits are wanted. It is at least 1. */
  readonly count: number;
}

/** The answer to a `PermitRequest`. */
export interface Permits {
  /** How many were granted: as many of those wanted as the limit allows. */
  readonly granted: number;
  /** How many more could be granted right now. */
  readonly remaining: number;
  /** The time until the oldest permit stops counting, if `remaining` is 0. Otherwise 0. */
  readonly nextInMs: number;
}
