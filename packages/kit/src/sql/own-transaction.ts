import {
  PermanentError,
  StoreUnavailableError,
  TransactionRequiredError,
  type Logger,
} from '../../../core/src/index.js';
import { errorLine, within, type TransactionOptions } from '../../../core/src/internal.js';
import type { Waits } from './waits.js';

/** After a handler's `timeoutMs`, but before the server's own limit, which is a second later and looks like an outage. */
const HOOK_GRACE_MS = 500;

export interface HandlerTransactionOptions extends TransactionOptions {
  /** Hears of what fails once the transaction has committed. */
  readonly logger?: Logger;
}

export interface TransactionPlan {
  /** How long to wait for the server. */
  readonly timeoutMs: number;
  /** Given for a handler's transaction. */
  readonly options: HandlerTransactionOptions | undefined;
  /** SQL to run just before the commit, or ''. */
  readonly last: string;
}

/**
 * One transaction that a store runs for a handler or `withTransaction`, on a connection that it has checked out.
 *
 * A library runs the app's hooks when it begins and commits, and these can throw anything. So what the library throws
 * is an outage only if the connection shows one.
 */
export abstract class OwnTransaction<Transaction> {
  protected abstract readonly held: { readonly transaction: Transaction };
  protected abstract readonly plan: TransactionPlan;
  private hookTimedOut = false;

  protected constructor(private readonly waits: Waits) {}

  async run<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    const { options, timeoutMs } = this.plan;
    let begun = false;
    let finished: { readonly result: Result } | undefined;
    try {
      await this.withTimeout(this.begin(), timeoutMs);
      begun = true;
      finished = { result: await work(this.held.transaction) };
      options?.signal.throwIfAborted();
      // A handler's commit is bounded. It may have to wait for a statement that the handler left running.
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

  /** A failure of the store's own statements must be thrown as an outage. */
  protected abstract begin(): Promise<void>;
  /** Rejects unless the transaction that `begin` started has committed, whole. */
  protected abstract commit(): Promise<void>;
  /** Whether the server has confirmed the COMMIT that `commit` asked for. */
  protected abstract committed(): boolean;
  /** Whether no statement is under way on the connection. */
  protected abstract isIdle(): boolean;
  protected abstract rollback(): Promise<unknown>;
  /** Drops the connection without waiting for the server. */
  protected abstract destroy(): void;
  protected abstract release(): Promise<void>;
  /** The work may have swallowed or wrapped the error that told of it. */
  protected abstract sawOutage(): boolean;
  protected abstract committedByWork(): boolean;
  /** Opens and closes another connection. */
  protected abstract reach(): Promise<void>;

  /** Bounds a step. If it is late while the connection is idle, it waits for one of the app's hooks, not for the server. */
  private async withTimeout(step: Promise<void>, limitMs: number): Promise<void> {
    const { options } = this.plan;
    const firstMs = Math.min(limitMs, (options?.timeoutMs ?? Infinity) + HOOK_GRACE_MS);
    await within(firstMs, step, () => {
      this.hookTimedOut = this.isIdle() && !this.sawOutage();
      if (this.hookTimedOut) throw hookTimeoutError(Math.min(limitMs, options?.timeoutMs ?? limitMs));
      return within(limitMs - firstMs, step, () => {
        throw this.waits.silent(limitMs);
      });
    });
  }

  /** Rolls back or drops the connection. Resolves to what to throw: the error, or an outage if that was its cause. */
  private async abandon(error: unknown, begun: boolean): Promise<unknown> {
    if (this.plan.options?.signal.aborted || this.hookTimedOut || error instanceof StoreUnavailableError) {
      // Abandoned work may still use this connection, so nobody else may ever get it.
      this.destroy();
      return error;
    }
    const rolledBack = await succeeds(this.waits.answered(this.plan.timeoutMs, this.rollback()));
    const sawOutage = this.sawOutage();
    if (rolledBack && !sawOutage) return error;
    this.destroy();
    // The ROLLBACK may only have been stuck behind the work's own slow statement, which no wait would mend.
    return sawOutage || !begun || !(await succeeds(this.reach())) ? this.waits.unavailable(error) : error;
  }
}

const succeeds = (work: Promise<unknown>): Promise<boolean> =>
  work.then(
    () => true,
    () => false,
  );

/** `advice` completes the sentence "Pass …". */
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
