// What a driver of the portable store implements. The comments here are its specification.
import type { Logger } from '../../../core/src/index.js';
import type { Capabilities, Finding, TransactionOptions } from '../../../kit/src/internal.js';
import type { EachQuery, MessageEntry, NewMessageEntry, Query, RecordEntry, Table, Tables } from './tables.js';

/** The number of messages in a range, and the lowest `dueAt` among them, which is null if there are none. */
export interface Summary {
  readonly count: number;
  readonly firstDueAt: number | null;
}

/**
 * Reads the tables. The cost of a call must depend on what it returns and on what `except` and `dueBy` leave out, but
 * not on the rest of the table. The rules make one call at a time, and never with an empty list.
 */
export interface Reader {
  /** The storage's time, in whole epoch milliseconds. It may be that of the step's start. */
  now(): Promise<number>;
  select<Name extends Table>(query: Query<Name>): Promise<Tables[Name][]>;
  /** The entries may come in any order. */
  selectEach<Name extends Table>(query: EachQuery<Name>): Promise<Tables[Name][]>;
  /** Sums up what `select` would return. */
  summarize(query: Query<'messages'>): Promise<Summary>;
}

/**
 * One atomic piece of work. It reads from one snapshot, together with its own writes.
 *
 * There are no locks on entries. Instead, two steps or transactions that overlap in time and write the same entry
 * **conflict**, and the second to write must not commit. That holds even if a write changes nothing, or if a record is
 * saved and then removed again. A driver that runs only one step or transaction at a time has no conflicts.
 */
export interface Step extends Reader {
  /** Adds messages, and numbers them in this order. It must not conflict with anything. */
  insert(entries: readonly NewMessageEntry[]): Promise<void>;
  /** Replaces the messages that have these `ref` values. */
  update(entries: readonly MessageEntry[]): Promise<void>;
  /** Adds records, or replaces those that have the same `ref`. */
  save(records: readonly RecordEntry[]): Promise<void>;
  /** Deletes entries. One that does not exist is ignored. */
  remove(table: Table, refs: readonly string[]): Promise<void>;
}

export interface StepOptions {
  /** Steps with the same lock run one after another, in all processes, and each sees what the one before it wrote. */
  readonly lock?: string;
  /** If true, a conflict over an entry is thrown instead of being waited out. The step still waits for its `lock`. */
  readonly failOnConflict?: boolean;
  /** The box's lease time. A frozen process must not hold up others for longer than this. */
  readonly leaseMs: number;
}

/** A database, as the portable store needs it. Every method throws `StoreUnavailableError` if it cannot be reached. */
export interface Storage<Transaction> {
  /** The capabilities that depend on the database. The portable store adds those that its rules provide. */
  readonly capabilities: Capabilities;
  /** This and the next five members are as in `MessageStore`. */
  readonly transactionScope: object;
  open(logger: Logger): Promise<void>;
  close(): Promise<void>;
  /** The portable store has already added `options.mark` to `work`. */
  transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result>;
  afterTransaction(transaction: Transaction, listener: () => void): void;
  diagnose?(): Promise<readonly Finding[]>;

  /** Wakes the watchers of a box. Kit's `Announcer` has both of these methods. */
  readonly announcer: { announce(box: string): void; watch(box: string, listener: () => void): () => void };

  /** Reads committed data, and takes no lock. Each call of the reader may see a later state than the one before it. */
  read<Result>(work: (reader: Reader) => Promise<Result>): Promise<Result>;
  /**
   * Runs `work` as a transaction of its own, which is durable once this resolves. After a conflict it rolls back, waits
   * without holding the `lock`, and runs `work` again. `work` awaits nothing but calls of the step, and has no other
   * effects.
   */
  step<Result>(options: StepOptions, work: (step: Step) => Promise<Result>): Promise<Result>;
  /**
   * Runs `work` as a part of a caller's transaction, after any earlier parts have ended. After a conflict it either
   * waits and runs `work` again, or throws the database's own error. If `work` fails after it has written, those writes
   * must not commit. Throws `TransactionRequiredError` if `transaction` is not an open transaction.
   */
  stepIn<Result>(transaction: Transaction, work: (step: Step) => Promise<Result>): Promise<Result>;
  /** Whether an error from `step` or `stepIn` is a conflict. */
  isConflict(error: unknown): boolean;
}
