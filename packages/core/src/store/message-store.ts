import type { FoundMessage } from '../message/records.js';
import type { Logger } from '../support/logger.js';
import type { Capabilities } from './capabilities.js';
import type { Oversight } from './oversight.js';
import type {
  Box,
  BoxStats,
  Change,
  ChangeResult,
  ClaimRequest,
  ClaimResult,
  MarkRequest,
  Merge,
  Page,
  Queue,
  Repeat,
  Settlement,
  SettleResult,
  StoreFilter,
  SweepRequest,
  SweepResult,
  WriteRequest,
} from './requests.js';

/** Given for a handler's transaction. */
export interface TransactionOptions {
  /** Once it aborts, the work may still be running: nothing that it does afterwards may commit. */
  readonly signal: AbortSignal;
  /** The server should end a transaction that stalls for longer, so that a frozen process loses its locks. */
  readonly timeoutMs: number;
  /** A `markHandled` to make in the transaction once the work has resolved. A store may send it with the commit. */
  readonly mark?: Readonly<{ queue: Queue; request: MarkRequest }>;
}

/** A message is a suspect once this many leases in a row have expired on it. */
export const EXPIRIES_TO_SUSPECT = 2;

/**
 * What an outbox or inbox needs from its `repository`. Every method is atomic, takes its times from the store's
 * clock, and throws `StoreUnavailableError` when the store cannot be reached. The methods are for the services:
 * an app gives its repository to a box, and calls the box.
 *
 * A long search or change may be atomic only in parts. So may a `skip` write whose messages all have repeat keys,
 * since it is safe to make again.
 */
export interface MessageStore<Transaction = unknown> extends Oversight {
  /** A setting that needs one which the store lacks stops the boot. */
  readonly capabilities: Capabilities;
  /** Stores that can use each other's transactions return the same object, such as their connection pool. */
  readonly transactionScope: object;

  /** Connects, and migrates or verifies. Boxes may share a store: each `open` that succeeded gets one `close`. */
  open(logger: Logger): Promise<void>;
  /** Frees what the store itself holds. A write in a caller's transaction still works afterwards. */
  close(): Promise<void>;

  /** Commits if `work` resolves. Otherwise, or if the commit fails, rolls back and rejects. */
  transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result>;
  /** Calls back once the transaction has ended either way; one listener is called once, however often given. */
  afterTransaction(transaction: Transaction, listener: () => void): void;

  /**
   * Stores messages in the transaction, or on their own when it is null. Throws `TransactionRequiredError` for
   * anything but an open transaction. Repeats leave the transaction usable.
   */
  write(box: Box, request: WriteRequest, transaction: Transaction | null): Promise<readonly Repeat[]>;
  /** Which of these repeat keys a committed write has reserved, and still does. It waits for no transaction. */
  reserved(box: Box, repeatKeys: readonly string[]): Promise<readonly Repeat[]>;

  /**
   * Leases messages that are due, not leased, and not behind a message of their key that stays unclaimed. A key
   * is in one lease at a time. A message lends its priority to those ahead of it in its key.
   *
   * It first ends the queue's expired leases. That costs their messages no attempt, but `EXPIRIES_TO_SUSPECT`
   * expiries in a row, with no failure or deferral between, make a message a suspect: claimed only alone, on
   * request. When a suspect's lease expires it is charged for every expiry in the row that it has not paid for,
   * and from its second such expiry on it becomes a dead letter if its attempts exceed its `maxRetries`.
   *
   * Among the messages of one collapse key, a waiting one replaces those written before it: at once if they are waiting,
   * and on their replay if they are dead letters that do not hold its key. A copy from the history replaces only other
   * copies. None is claimed while another is leased. A message that others were merged into takes no part in this.
   */
  claim(queue: Queue, request: ClaimRequest): Promise<ClaimResult>;
  /**
   * Sets leases to expire `leaseMs` from now, even if that is sooner, and resolves to those that are current. A lease
   * is so until a claim ends it or its last message is settled.
   */
  renew(queue: Queue, tokens: readonly string[]): Promise<readonly string[]>;
  /** Applies outcomes and takes their messages out of their leases. A key is free once none of its are left. */
  settle(queue: Queue, settlements: readonly Settlement[]): Promise<SettleResult>;
  /**
   * Records in the transaction (or on its own) that a handler is done. Throws `LeaseLostError`, and marks none,
   * unless the lease holds every message and none has this mark. Until the transaction ends, no other lease gets
   * these messages: an outcome for one (other than `marked`) waits, and an expired lease may keep them for up to a
   * further `leaseMs` afterwards. They stay in the lease, holding their keys, until settled.
   */
  markHandled(queue: Queue, request: MarkRequest, transaction: Transaction | null): Promise<void>;
  /** Throws `LeaseLostError`, and merges none, unless the lease holds every message. */
  merge(queue: Queue, token: string, merges: readonly Merge[]): Promise<void>;
  /** Gives up a queue, if this single active consumer owns it. */
  resign(queue: Queue, consumer: string): Promise<void>;

  /** Tells the box's watchers in other processes that there may be work. Best effort; never throws. */
  announce(box: Box): void;
  /** Listens for announcements until the returned function is called. */
  watch(box: Box, listener: () => void): () => void;

  /** With a `cap` the cost must not grow with the backlog: a count may stop there, and the lag be sampled. */
  stats(box: Box, cap?: number): Promise<BoxStats>;
  /** One page of the matching messages, whatever it costs to find them. */
  find(box: Box, filter: StoreFilter, page: Page): Promise<readonly FoundMessage[]>;
  /** Exact, whatever it costs. */
  count(box: Box, filter: StoreFilter): Promise<number>;
  /** Applies a change to one page of the matching messages that it can apply to. */
  change(box: Box, change: Change, filter: StoreFilter, page: Page): Promise<ChangeResult>;
  /** Pauses claims for a destination, or for the whole box when it is null. The two are independent. */
  setPaused(box: Box, destination: string | null, paused: boolean): Promise<void>;
  /** What `setPaused` has paused. */
  paused(box: Box): Promise<readonly (string | null)[]>;
  /** Deletes one batch of what has outlived its retention. Null if another caller is sweeping this box now. */
  sweep(box: Box, request: SweepRequest): Promise<SweepResult | null>;
  /**
   * For `resetEventForge`. Deletes the box's messages, leases, history, repeat keys and pauses, and keeps what its
   * replicas have reported. No `seq` or lease token is used again. It may be atomic only in parts.
   */
  clearBox?(box: Box): Promise<void>;
}
