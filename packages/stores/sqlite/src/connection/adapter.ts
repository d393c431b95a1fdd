import type { Database } from 'better-sqlite3';
import type { Session } from './session.js';

/** A library's view of a transaction that the store has begun. Its methods let the library run its own hooks. */
export interface HeldTransaction<Transaction> {
  readonly transaction: Transaction;
  begin?(): Promise<unknown>;
  /** It must call the session's `commit`. */
  commit?(): Promise<unknown>;
  rollback?(): Promise<unknown>;
  release?(committed: boolean): unknown;
}

/** The adapter between the store and a library that is built on better-sqlite3. */
export interface SqliteAdapter<Transaction> {
  /** An object that is the same for all stores that can use each other's transactions. */
  readonly scope: object;
  /** What users should pass as a transaction, for an error message. It completes the sentence "Pass …". */
  readonly advice: string;
  database(): Database;
  hold(session: Session): HeldTransaction<Transaction>;
  /** Whose transaction a value is: the store's, the app's, or undefined if it cannot be one. */
  ownerOf(transaction: unknown): Session | 'app' | undefined;
}
