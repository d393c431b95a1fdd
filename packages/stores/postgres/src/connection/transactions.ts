import { ignore, noTransaction, type TransactionOptions } from '../../../../kit/src/internal.js';
import type { Statement } from '../sql/statements.js';
import { checkedQuery } from './checked-query.js';
import { TransactionEndListeners } from './connection-monitor.js';
import { awaitPgConnection, translateInTransaction } from './failures.js';
import type { PgClient, PgPool, PgResult } from './pg-shapes.js';
import { PgTransaction, type HeldConnection } from './pg-transaction.js';
import type { PreparedStatement } from './prepared.js';
import { ServerTimeouts } from './server-timeouts.js';

/** The adapter between the store and a library that is built on `pg`, such as an ORM. */
export interface PgAdapter<Transaction> {
  /** An object that is the same for all stores that can use each other's transactions, such as the pool. */
  readonly scope: object;
  /** What users should pass as a transaction, for an error message. It completes the sentence "Pass …". */
  readonly advice: string;
  pool(): PgPool;
  checkOut(): Promise<HeldConnection<Transaction>>;
  /** The connection that a transaction runs on, or undefined if the value cannot be a transaction. */
  clientOf(transaction: unknown): PgClient | undefined | Promise<PgClient | undefined>;
}

/** Runs statements in callers' transactions, and runs the store's own transactions, through a library's adapter. */
export class Transactions<Transaction> {
  private readonly endListeners = new TransactionEndListeners();
  private readonly timeouts = new ServerTimeouts();

  constructor(
    private readonly adapter: PgAdapter<Transaction>,
    private readonly timeoutMs: number,
  ) {}

  /**
   * Runs a statement in a caller's transaction. That the transaction is still open is checked just as the statement
   * leaves pg's queue. With an earlier check, a write that raced a ROLLBACK (as under `Promise.all`) could be sent
   * after it, and commit on its own.
   */
  async query(transaction: Transaction, statement: Statement, prepared?: PreparedStatement): Promise<PgResult> {
    const client = await this.adapter.clientOf(transaction);
    // A client that has never connected would queue the statement for ever.
    if (!client || client.getTransactionStatus() === null) throw noTransaction(this.adapter.advice);
    const refusal = (): Error | undefined =>
      client.getTransactionStatus() === 'I' ? noTransaction(this.adapter.advice) : undefined;
    return checkedQuery(client, statement, refusal, prepared).catch((error: unknown) => {
      throw translateInTransaction(error);
    });
  }

  /** Calls `listener` once the transaction has ended, or soon if it already has. */
  after(transaction: Transaction, listener: () => void): void {
    Promise.resolve(this.adapter.clientOf(transaction))
      .then((client) => {
        if (!client || client.getTransactionStatus() === 'I') listener();
        else this.endListeners.once(client, listener);
      })
      .catch(ignore);
  }

  /** Runs `work` in a new transaction. `beforeCommitSql` is SQL to run just before the commit. */
  async run<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
    beforeCommitSql = '',
  ): Promise<Result> {
    const held = await awaitPgConnection(this.timeoutMs, this.adapter.checkOut(), () => this.adapter.pool());
    return new PgTransaction(held, {
      pool: (): PgPool => this.adapter.pool(),
      timeoutMs: this.timeoutMs,
      timeouts: this.timeouts,
      options,
      beforeCommitSql,
      probe: (): Promise<unknown> => this.query(held.transaction, { text: 'select', values: [] }),
    }).run(work);
  }
}
