import type { MySqlConnection, MySqlPool } from './mysql2-shapes.js';

/**
 * A connection checked out through a library (`mysql2` or an ORM), with that library's way to run a transaction on it.
 */
export interface HeldConnection<Transaction> {
  readonly connection: MySqlConnection;
  readonly transaction: Transaction;
  begin(): Promise<unknown>;
  commit(): Promise<unknown>;
  rollback(): Promise<unknown>;
  release(committed?: boolean): unknown;
}

/** The adapter between the store and a library that is built on `mysql2`, such as an ORM. */
export interface MySqlAdapter<Transaction> {
  /** An object that is the same for all stores that can use each other's transactions, such as the pool. */
  readonly scope: object;
  /** What users should pass as a transaction, for an error message. It completes the sentence "Pass …". */
  readonly advice: string;
  pool(): MySqlPool;
  checkOut(): Promise<HeldConnection<Transaction>>;
  /** The connection that a transaction runs on, or undefined if the value cannot be a transaction. */
  connectionOf(transaction: unknown): MySqlConnection | undefined | Promise<MySqlConnection | undefined>;
}
