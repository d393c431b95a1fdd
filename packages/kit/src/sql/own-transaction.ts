import {
  PermanentError,
  StoreUnavailableError,
  TransactionRequiredError,
  type Logger,
} from '../../../core/src/index.js';
import { errorLine, withTimeout, type TransactionOptions } from '../../../core/src/internal.js';
import type { Waits } from './waits.js';

/**
 * How long after a handler's `timeoutMs` a slow hook is given up. It has to be less than one second, because the
 * server's own limit applies then, and that would look like an outage.
 */
const HOOK_GRACE_MS = 500;

export interface HandlerTransactionOptions extends TransactionOptions {
  /** Logs an error that comes after the commit, when it is too late to fail the attempt. */
  readonly logger?: Logger;
}

/** The settings of one `OwnTransaction`. */
export interface TransactionPlan {
  /** How long to wait for the server. */
  readonly timeoutMs: number;
  /** Set for a handler's transaction, and undefined for `withTransaction`. */
  readonly options: HandlerTransactionOptions | undefined;
  /** SQL to run just before the commit, or ''. */
  readonly beforeCommitSql: string;
}

/**
 * A transaction that the store starts itself, for a handler or for `withTransaction`, on a connection that it has
 * checked out. Each SQL store fills in the steps.
 *
 * An ORM runs the app's hooks when it begins and commits, and those can throw anything. So an error from the ORM counts
 * as an outage only if the connection has failed too.
 */
export abstract class OwnTransaction<Transaction> {
  protected abstract readonly held: { readonly transaction: Transaction };
  protected abstract readonly plan: TransactionPlan;
  private hookTimedOut = false;

  protected constructor(private readonly waits: Waits) {}

  /** Begins, runs `work`, and commits. On a failure it rolls back or drops the connection. It always releases it. */
  async run<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    const { options, timeoutMs } = this.plan;
    let begun = false;
    let finished: { readonly result: Result } | undefined;
    try {
      await this.withTimeout(this.begin(), timeoutMs);
      begun = true;
      finished = { result: await work(this.held.transaction) };
      options?.signal.throwIfAborted();
      // A handler's commit has a timeout, which allows for waiting behind a statement that the handler left running.
      await (options ? this.withTimeout(this.commit(), options.timeoutMs + timeoutMs) : this.commit());
      return finished.result;
    } catch (error) {
      const failure = await this.abandon(error, begun);
      if (!options || !begun) throw failure;
      if (!finished || !this.committed()) throw this.committedByWork() ? committedByHandler(error) : failure;
      options.logger?.error(
        `A handler's transaction has committed and its message is done, but a hook that ran afterwards failed: ${errorLine(error)}`,
      );
      return finished.result;
    } finally {
      await this.release();
    }
  }

  /** Starts the transaction. If one of the store's own statements fails, it must throw that as an outage. */
  protected abstract begin(): Promise<void>;
  /** Commits. It rejects unless all of the transaction that `begin` started has been committed. */
  protected abstract commit(): Promise<void>;
  /** Whether the server has confirmed the COMMIT that `commit` asked for. */
  protected abstract committed(): boolean;
  /** Whether the connection has no statement running. */
  protected abstract isIdle(): boolean;
  protected abstract rollback(): Promise<unknown>;
  /** Drops the connection without waiting for the server. */
  protected abstract destroy(): void;
  protected abstract release(): Promise<void>;
  /** Whether the connection has had an outage. The error cannot tell, since the work may have caught or wrapped it. */
  protected abstract sawOutage(): boolean;
  /** Whether the work committed the transaction itself. */
  protected abstract committedByWork(): boolean;
  /** Tests that the server can be reached, by opening and closing another connection. */
  protected abstract probeServer(): Promise<void>;

  /**
   * Waits for the begin or the commit, with a timeout. If the time runs out while the connection is idle, the step is
   * waiting for one of the app's hooks and not for the server, so it is not an outage.
   */
  private async withTimeout(step: Promise<void>, limitMs: number): Promise<void> {
    const { options } = this.plan;
    const firstMs = Math.min(limitMs, (options?.timeoutMs ?? Infinity) + HOOK_GRACE_MS);
    await withTimeout(firstMs, step, () => {
      this.hookTimedOut = this.isIdle() && !this.sawOutage();
      if (this.hookTimedOut) throw hookTimeoutError(Math.min(limitMs, options?.timeoutMs ?? limitMs));
      return withTimeout(limitMs - firstMs, step, () => {
        throw this.waits.timedOut(limitMs);
      });
    });
  }

  /**
   * Ends a failed transaction, by rolling back or by dropping the connection. Resolves to the error to throw: the
   * original one, or an outage if that was the cause.
   */
  private async abandon(error: unknown, begun: boolean): Promise<unknown> {
    if (this.plan.options?.signal.aborted || this.hookTimedOut || error instanceof StoreUnavailableError) {
      // The abandoned work may still be using this connection, so it must never go back to the pool.
      this.destroy();
      return error;
    }
    const rolledBack = await succeeds(this.waits.awaitAnswer(this.plan.timeoutMs, this.rollback()));
    const sawOutage = this.sawOutage();
    if (rolledBack && !sawOutage) return error;
    this.destroy();
    // A failed ROLLBACK does not prove an outage: it may have been stuck behind the work's own slow statement. That is
    // the work's fault, so test the server on another connection.
    return sawOutage || !begun || !(await succeeds(this.probeServer())) ? this.waits.unavailable(error) : error;
  }
}

const succeeds = (work: Promise<unknown>): Promise<boolean> =>
  work.then(
    () => true,
    () => false,
  );

/** The error for a value that is not an open transaction. `advice` completes the sentence "Pass …". */
export function noTransaction(advice: string): TransactionRequiredError {
  return new TransactionRequiredError(
    `The value given as the transaction is not in an open transaction. Pass ${advice}, and await the ` +
      'call before the transaction ends.',
  );
}

export function notCommitted(): TransactionRequiredError {
  return new TransactionRequiredError(
    'The transaction did not commit: a statement in it failed unnoticed, or a nested transaction was left open. ' +
      'Await every statement, and end every nested transaction.',
  );
}

function hookTimeoutError(ms: number): Error {
  return new Error(
    `A hook on the transaction's start or commit, such as a TypeORM subscriber, did not end within ${ms} ms.`,
  );
}

function committedByHandler(cause: unknown): PermanentError {
  return new PermanentError(
    'The handler committed its transaction itself, so a retry would repeat its writes. Check them before a replay. ' +
      'Leave the commit to Event Forge, or set transactional: false.',
    { cause },
  );
}
