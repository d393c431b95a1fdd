// A message in the form that stores take and give.
import type { ErrorDetails } from '../support/describe-error.js';

/** What a store keeps of a message and hands back unchanged. */
export interface MessageFields {
  /** Not unique: the copies for several destinations share it, and so does a replay from the history. */
  readonly id: string;
  /** Like every text here, it is compared exactly: case, accents and trailing spaces count. */
  readonly eventType: string;
  /** The messages of one key in a queue are claimed in `seq` order. Null is in no order. */
  readonly key: string | null;
  /** Only searched by. */
  readonly aggregateType: string | null;
  /** Only searched by. */
  readonly aggregateId: string | null;
  /** Who sent the message. Null in an outbox. */
  readonly source: string | null;
  /** The id that its sender gave it. Null in an outbox. */
  readonly messageId: string | null;
  /** Only handed back: what a store reserves is `repeatKey`. */
  readonly idempotencyKey: string | null;
  /** A newer message of the queue with the same one replaces this: see `MessageStore.claim`. */
  readonly collapseKey: string | null;
  /** Higher goes first. Fits 16 bits. */
  readonly priority: number;
  /** Null for the box's. */
  readonly maxRetries: number | null;
  /** Encoded headers; opaque to the store. */
  readonly metadata: string | null;
  /** The media type of `body`; opaque to the store. */
  readonly contentType: string;
  /** Opaque to the store. */
  readonly schemaVersion: string | null;
  /** The encoded payload: any bytes, or none. */
  readonly body: Uint8Array;
}

/** A message as it is written. */
export interface NewMessage extends MessageFields {
  /** The message is stored once for each, with a state of its own. */
  readonly destinations: readonly string[];
  /** When it is due; at once if this and `delayMs` are both null. */
  readonly scheduledAt: Date | null;
  /** It is due this long after the store's present time. */
  readonly delayMs: number | null;
  /** The store's present time when null. */
  readonly createdAt: Date | null;
  /** Reserved in the box for the write's `repeatWindowMs`; a message whose key is reserved is a repeat. */
  readonly repeatKey: string | null;
}

/** A message's copy for one destination, as a claim gives it. */
export interface StoredMessage extends MessageFields {
  /** Position in write order: unique in the store, above 0 and below 10^15. */
  readonly seq: number;
  /** The queue that this copy is in. */
  readonly destination: string;
  /** As written, or the store's time then. */
  readonly createdAt: Date;
  /** When it was first due, if it was written with `scheduledAt` or `delayMs`. */
  readonly scheduledAt: Date | null;
  /** Attempts that failed since it was written or replayed. */
  readonly attempts: number;
  /** The handlers that are known to be owed this message. A replay keeps them. */
  readonly handlers: readonly string[];
  /** Those of `handlers` that are done. A replay keeps them. */
  readonly handled: readonly string[];
  /** What the last outcome saved; opaque to the store. A replay clears it. */
  readonly progress: string | null;
  /** False once it may have left: after an expired lease, a merge, a replay, or any outcome but an untried release. */
  readonly untouched: boolean;
}

/** Where a message is. `pending` includes those that wait behind their key, and scheduled ones that are due. */
export type MessageState = 'pending' | 'scheduled' | 'retrying' | 'inFlight' | 'dead' | FinalState;

/** How a message left its box. A `merged` message stays in the box until its replacement leaves. */
export type FinalState = 'done' | 'cancelled' | 'resolved' | 'collapsed' | 'merged';

/** One entry of a message's error history. */
export interface FailedAttempt extends ErrorDetails {
  /** The message's `attempts` once this failure was counted. */
  readonly attempt: number;
  /** When the failure was saved, by the store's clock. */
  readonly at: Date;
}

/** A store keeps this many of a message's errors: the latest. */
export const ERROR_HISTORY_LENGTH = 20;

/** A message as a search gives it. */
export interface FoundMessage extends StoredMessage {
  /** At the time of the search. */
  readonly state: MessageState;
  /** When it became, or becomes, due for its next attempt. */
  readonly dueAt: Date;
  /** When it became a dead letter or left the box. */
  readonly finishedAt: Date | null;
  /** The latest 20, oldest first. A replay keeps them. */
  readonly errors: readonly FailedAttempt[];
}
