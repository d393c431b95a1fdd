import type { FoundMessage } from '../message/records.js';
import type { BoxStats, Page, StoreFilter } from './operator-requests.js';
import type { Box } from './requests.js';

/**
 * What a polling replica tells the store about itself. The store keeps `report` and `settings` without parsing them.
 */
export interface Heartbeat {
  /** The replica's id, which is unique among the replicas of the box. */
  readonly replica: string;
  /** Replaces the replica's previous report. Null removes it. A report need not survive a restart of the store. */
  readonly report: string | null;
  /** How long `boxes` lists the report. After that, a later heartbeat for the box deletes it. */
  readonly keepMs: number;
  /** If given, replaces the box's stored settings. These never expire. */
  readonly settings?: string;
}

/** A replica's last heartbeat. */
export interface StoredReport {
  /** The `replica` of the heartbeat. */
  readonly replica: string;
  /** The `report` of the heartbeat. */
  readonly report: string;
  /** When the heartbeat arrived, by the store's clock. */
  readonly seenAt: Date;
  /** The time since `seenAt`, by the store's clock. */
  readonly ageMs: number;
}

/** A box for which the store holds any data. */
export interface StoredBox {
  /** The box's id, such as `outbox:default`. */
  readonly box: string;
  /** The settings from the latest heartbeat that had any, or null if none had. */
  readonly settings: string | null;
  /** The reports whose `keepMs` has not passed. */
  readonly reports: readonly StoredReport[];
}

/** The message counts of one destination. */
export interface QueueStats extends BoxStats {
  /** The destination's name. In an inbox it is `default`, or `recurring` for recurring jobs. */
  readonly destination: string;
}

/** Asks for one page of a search, and limits the work of finding it. */
export interface ScanRequest extends Page {
  /** Roughly how many messages the store may examine, whether or not they match. */
  readonly budget: number;
  /** If true, each message is returned with an empty `body` and with only its latest error, without the `stack`. */
  readonly brief: boolean;
  /**
   * Reverses the scan: it starts at the highest `seq` if `after` is 0, and otherwise below `after`. The result's
   * messages and its `next` then fall. It is given only with `filter.history`, and only to a store with the
   * `newestFirst` capability.
   */
  readonly newestFirst?: boolean;
}

/** What a scan found within its budget. */
export interface ScanResult {
  /**
   * Every match whose `seq` is above the request's `after` and at most `next`, in `seq` order. The list may be empty
   * even if `next` is not null.
   */
  readonly messages: readonly FoundMessage[];
  /**
   * The `after` for the next request. It must be higher than this request's, and may be null only if there is no
   * further match.
   */
  readonly next: number | null;
}

/** The limits of a search for held keys. */
export interface HeldKeysRequest {
  /** The most keys to return. */
  readonly limit: number;
  /** The store may stop counting a key's waiting messages at this number. */
  readonly cap: number;
  /** Roughly how many keys the store may examine, for each destination and each state of the first message. */
  readonly budget: number;
}

/** The held keys that were found within the limits. */
export interface HeldKeysResult {
  /**
   * The keys, in any order. `head` is the key's first message, in the form that a `brief` scan returns. `waiting` is
   * the number of messages behind it.
   */
  readonly keys: readonly { readonly head: FoundMessage; readonly waiting: number }[];
  /** True if the search stopped at a limit, so there may be more held keys. */
  readonly capped: boolean;
}

/** The result of one check of `event-forge doctor`. */
export interface Finding {
  /** The name of the check, such as `schema`. It stays the same across releases. */
  readonly check: string;
  /** How serious the result is. `fail` means that messages are not being delivered, or cannot be. */
  readonly level: 'ok' | 'warn' | 'fail';
  /** What was found, in a sentence. It must not contain a secret. */
  readonly message: string;
  /** What to do about it. Every `warn` and `fail` has one. */
  readonly fix?: string;
}

/**
 * The part of the store contract that the admin API, the command and the dashboard use to inspect a store.
 *
 * Dashboards call the read methods every few seconds. So those must change nothing, take no lock that a claim, settle
 * or write needs, and stay within the limits that they are given even if the box has a million messages. They may
 * return messages that the next claim would collapse.
 */
export interface Oversight {
  /** Saves or removes a replica's report, and saves the box's settings if the heartbeat has them. */
  heartbeat(box: Box, heartbeat: Heartbeat): Promise<void>;
  /** Lists, in any order, every box that has messages, history, repeat keys, a pause or settings. */
  boxes(): Promise<readonly StoredBox[]>;
  /**
   * Returns what `stats` does with a cap, but for each destination that has messages, in any order. A count below the
   * cap must be exact.
   */
  queues(box: Box, cap: number): Promise<readonly QueueStats[]>;
  /**
   * Like `find`, but with a limit on the work, so it may stop before its page is full.
   *
   * A search by `ids` must examine only the messages with those ids. If `box.deadLettersHoldKey` is true, a search by
   * `key` may assume that every dead letter holds its key, and so miss one that gave it up under an earlier setting.
   */
  scan(box: Box, filter: StoreFilter, request: ScanRequest): Promise<ScanResult>;
  /**
   * Lists the keys whose first message is `dead`, `retrying` or `scheduled` and has other messages behind it. If there
   * are more than `limit`, it should prefer those with many waiting messages. A key that is held by a scheduled message
   * may be missed until a claim has scanned past it.
   */
  heldKeys(box: Box, request: HeldKeysRequest): Promise<HeldKeysResult>;
  /**
   * Checks the server and the schema, for `event-forge doctor`. It works without `open` and changes nothing. It reports
   * a failure as a finding instead of throwing.
   */
  diagnose?(): Promise<readonly Finding[]>;
}
