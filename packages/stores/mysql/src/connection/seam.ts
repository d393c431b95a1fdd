import type { MySqlConnection, MySqlPool } from './mysql2-shapes.js';

/** A pooled connection as some library hands it out. */
export interface HeldConnection<Transaction> {
  readonly connection: MySqlConnection;
  readonly transaction: Transaction;
  begin(): Promise<unknown>;
  commit(): Promise<unknown>;
  rollback(): Promise<unknown>;
  release(committed?: boolean): unknown;
}

/** All that a library built on `mysql2` has to supply. */
export interface MySqlSeam<Transaction> {
  /** What the stores that can share transactions have in common. */
  readonly scope: object;
  /** What users should pass as a transaction; completes the sentence "Pass …". */
  readonly advice: string;
  pool(): MySqlPool;
  checkOut(): Promise<HeldConnection<Transaction>>;
  /** The connection that a transaction runs on, or undefined if the value cannot be a transaction. */
  connectionOf(transaction: unknown): MySqlConnection | undefined | Promise<MySqlConnection | undefined>;
}
