import type { FoundMessage } from '../message/records.js';
import type { Box, BoxStats, Page, StoreFilter } from './requests.js';

/** What a polling replica tells the store about itself. Both texts are opaque to the store. */
export interface Heartbeat {
  /** Unique among the replicas of the box. */
  readonly replica: string;
  /** Replaces the replica's last report; null removes it. It need not survive a restart of the store. */
  readonly report: string | null;
  /** The report is no longer listed after this time, and some later heartbeat of the box deletes it. */
  readonly keepMs: number;
  /** Replaces the box's settings, which are kept for good. */
  readonly settings?: string;
}

/** A replica's last heartbeat. */
export interface StoredReport {
  /** As in the heartbeat. */
  readonly replica: string;
  /** As in the heartbeat. */
  readonly report: string;
  /** When it came, by the store's clock. */
  readonly seenAt: Date;
  /** From then until now, by the store's clock. */
  readonly ageMs: number;
}

/** A box that the store has any trace of. */
export interface StoredBox {
  /** Such as `outbox:default`. */
  readonly box: string;
  /** Null if no heartbeat has brought any. */
  readonly settings: string | null;
  /** Those whose `keepMs` has not passed. */
  readonly reports: readonly StoredReport[];
}

/** The counts of one destination. */
export interface QueueStats extends BoxStats {
  /** Always `default` in an inbox. */
  readonly destination: string;
}

/** A page of a search, with a bound on its cost. */
export interface ScanRequest extends Page {
  /** About how many messages to look at, whether or not they match. */
  readonly budget: number;
  /** Give each message with an empty `body`, and with only its latest error, less the `stack`. */
  readonly brief: boolean;
}

/** What a scan found within its bound. */
export interface ScanResult {
  /** Every match after the request's `after` and up to `next`, in `seq` order. There may be none although `next` is set. */
  readonly messages: readonly FoundMessage[];
  /** The `after` to go on from, which is higher than the request's; null only if there is no further match. */
  readonly next: number | null;
}

/** The bounds of a search for held keys. */
export interface HeldKeysRequest {
  /** The most keys to give. */
  readonly limit: number;
  /** The count of what waits behind a key may stop here. */
  readonly cap: number;
  /** About how many keys to look at, of each kind and destination. */
  readonly budget: number;
}

/** The held keys that were found within the bounds. */
export interface HeldKeysResult {
  /** In any order. `head` is the key's first message, as a `brief` scan gives it; `waiting` counts its others. */
  readonly keys: readonly { readonly head: FoundMessage; readonly waiting: number }[];
  /** There may be others. */
  readonly capped: boolean;
}

/** The result of one of `doctor`'s checks. */
export interface Finding {
  /** A stable name, such as `schema`. */
  readonly check: string;
  /** `fail` means that messages are not getting through, or cannot. */
  readonly level: 'ok' | 'warn' | 'fail';
  /** What was found, in a sentence. Never a secret. */
  readonly message: string;
  /** What to do about it. Every `warn` and `fail` has one. */
  readonly fix?: string;
}

/**
 * What lets an operator see into a store. Dashboards call the reads every few seconds, so they change nothing, take no
 * lock that a claim, settle or write needs, and cost no more with a million messages than their bounds say. They may
 * show messages that a claim would collapse.
 */
export interface Oversight {
  /** Saves a replica's report, and perhaps the box's settings. */
  heartbeat(box: Box, heartbeat: Heartbeat): Promise<void>;
  /** In any order, each box that has messages, history, repeat keys, a pause or settings. */
  boxes(): Promise<readonly StoredBox[]>;
  /** `stats` with a cap, for each destination that has messages, in any order. A count below the cap is exact. */
  queues(box: Box, cap: number): Promise<readonly QueueStats[]>;
  /**
   * `find` with a bound on the work, so it may stop before its page is full. A search by `ids` looks at nothing else.
   * By `key`, it may miss a dead letter that gave up its key, if `box.deadLettersHoldKey` says that none does.
   */
  scan(box: Box, filter: StoreFilter, request: ScanRequest): Promise<ScanResult>;
  /**
   * The keys whose first message is `dead`, `retrying` or `scheduled` and has others behind it. Of more than `limit`,
   * it should favour those with many. One behind a scheduled message may be missed until a claim has passed over it.
   */
  heldKeys(box: Box, request: HeldKeysRequest): Promise<HeldKeysResult>;
  /** Checks the server and the schema. It needs no `open`, changes nothing, and reports a failure rather than throw. */
  diagnose?(): Promise<readonly Finding[]>;
}
