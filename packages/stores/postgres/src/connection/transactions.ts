import { ignore, noTransaction, type TransactionOptions } from '../../../../kit/src/internal.js';
import type { Statement } from '../sql/search.js';
import { checkedQuery } from './checked-query.js';
import { Endings } from './endings.js';
import { checkedOut, translateInTransaction } from './failures.js';
import type { PgClient, PgPool, PgResult } from './pg-shapes.js';
import { PgTransaction, type HeldConnection } from './pg-transaction.js';
import type { PreparedStatement } from './prepared.js';
import { ServerTimeouts } from './server-timeouts.js';

export type { HeldConnection };

/** All that a library built on `pg` has to supply. */
export interface PgSeam<Transaction> {
  /** What the stores that can share transactions have in common. */
  readonly scope: object;
  /** What users should pass as a transaction; completes the sentence "Pass …". */
  readonly advice: string;
  pool(): PgPool;
  checkOut(): Promise<HeldConnection<Transaction>>;
  /** The connection that a transaction runs on, or undefined if the value cannot be a transaction. */
  clientOf(transaction: unknown): PgClient | undefined | Promise<PgClient | undefined>;
}

/** Runs statements in callers' transactions, and transactions of its own, through a library's seam. */
export class Transactions<Transaction> {
  private readonly endings = new Endings();
  private readonly timeouts = new ServerTimeouts();

  constructor(
    private readonly seam: PgSeam<Transaction>,
    private readonly timeoutMs: number,
  ) {}

  /**
   * The transaction is checked at the moment that the statement leaves pg's queue. Any earlier, and a write that
   * raced a ROLLBACK (as under `Promise.all`) could be sent after it, and commit on its own.
   */
  async query(transaction: Transaction, statement: Statement, prepared?: PreparedStatement): Promise<PgResult> {
    const client = await this.seam.clientOf(transaction);
    // A client that has never connected would queue the statement for ever.
    if (!client || client.getTransactionStatus() === null) throw noTransaction(this.seam.advice);
    const refusal = (): Error | undefined =>
      client.getTransactionStatus() === 'I' ? noTransaction(this.seam.advice) : undefined;
    return checkedQuery(client, statement, refusal, prepared).catch((error: unknown) => {
      throw translateInTransaction(error);
    });
  }

  after(transaction: Transaction, listener: () => void): void {
    Promise.resolve(this.seam.clientOf(transaction))
      .then((client) => {
        if (!client || client.getTransactionStatus() === 'I') listener();
        else this.endings.once(client, listener);
      })
      .catch(ignore);
  }

  async run<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
    last = '',
  ): Promise<Result> {
    const held = await checkedOut(this.timeoutMs, this.seam.checkOut(), () => this.seam.pool());
    return new PgTransaction(held, {
      pool: (): PgPool => this.seam.pool(),
      timeoutMs: this.timeoutMs,
      timeouts: this.timeouts,
      options,
      last,
      probe: (): Promise<unknown> => this.query(held.transaction, { text: 'select', values: [] }),
    }).run(work);
  }
}
