import { TransactionRequiredError } from '../../../../core/src/index.js';
import { notCommitted, OwnTransaction, type TransactionPlan } from '../../../../kit/src/internal.js';
import type { HeldConnection } from './adapter.js';
import { connectOutsidePool, destroy, disconnect, requireIdle } from './connect.js';
import { awaitAnswer, errnoOf, translateInTransaction, unavailable, waits } from './failures.js';
import type { MySqlPool } from './mysql2-shapes.js';
import { ROLLBACK, send } from './send.js';
import { sessionSettings } from './session-settings.js';
import { TransactionStatus, type Ending } from './transaction-status.js';

/**
 * A savepoint disappears when its transaction ends. So if it still exists, the transaction is the one that we began.
 */
const SAVEPOINT = 'savepoint event_forge';
const NO_SUCH_SAVEPOINT = 1305;

/** A transaction that the store itself begins and ends, for a handler or for `withTransaction`. */
export class MySqlTransaction<Transaction> extends OwnTransaction<Transaction> {
  private readonly status: TransactionStatus;
  private readonly outagesBefore: number;
  private readonly settings: ReturnType<typeof sessionSettings>;
  private ending: Ending | undefined;
  /** Set if the app's code ended the transaction itself, which it must not do. */
  private endedByWork: Ending | undefined;
  private checked = false;
  private stage: 'beginning' | 'working' | 'committing' = 'beginning';

  constructor(
    protected readonly held: HeldConnection<Transaction>,
    protected readonly plan: TransactionPlan & { readonly pool: () => MySqlPool },
  ) {
    super(waits);
    this.status = TransactionStatus.of(held.connection);
    this.outagesBefore = this.status.serverGoneErrors;
    this.settings = sessionSettings(plan.options?.timeoutMs);
  }

  protected async begin(): Promise<void> {
    const { connection } = this.held;
    const outage = (error: unknown): never => {
      throw unavailable(error);
    };
    await requireIdle(connection).catch(outage);
    await send(connection, this.settings.apply).catch(outage);
    await this.held.begin();
    await send(connection, SAVEPOINT).catch(outage);
    this.stage = 'working';
    this.status.onEnd((ending) => (this.ending = ending));
  }

  protected async commit(): Promise<void> {
    await this.markAndCommit();
    if (!this.committed()) throw notCommitted();
  }

  protected committed(): boolean {
    return this.stage === 'committing' && this.ending === 'commit';
  }

  protected isIdle(): boolean {
    return this.status.isUpToDate;
  }

  protected async rollback(): Promise<void> {
    if (this.stage !== 'beginning') await this.checkStillOpen();
    // A library that has lost count of its nested transactions would leave ours open.
    const rolledBack = { done: false };
    this.status.onEnd(() => (rolledBack.done = true));
    await this.held.rollback();
    if (!rolledBack.done) await send(this.held.connection, ROLLBACK);
  }

  protected destroy(): void {
    destroy(this.held.connection);
  }

  protected async release(): Promise<void> {
    if (!this.status.lost) {
      await awaitAnswer(this.plan.timeoutMs, send(this.held.connection, this.settings.restore)).catch(() =>
        this.destroy(),
      );
    }
    await this.held.release(this.committed());
  }

  protected sawOutage(): boolean {
    return this.status.lost || this.status.serverGoneErrors > this.outagesBefore;
  }

  protected committedByWork(): boolean {
    return (this.checked ? this.endedByWork : this.ending) === 'commit';
  }

  protected async probeServer(): Promise<void> {
    await disconnect(await connectOutsidePool(this.plan.pool(), this.plan.timeoutMs));
  }

  private async markAndCommit(): Promise<void> {
    const { beforeCommitSql } = this.plan;
    try {
      await this.checkStillOpen();
      if (this.endedByWork) throw endedEarly(this.endedByWork);
      if (beforeCommitSql)
        await send(this.held.connection, beforeCommitSql, () => this.ending && endedEarly(this.ending));
    } catch (error) {
      throw translateInTransaction(error);
    }
    this.stage = 'committing';
    await this.held.commit().catch((error: unknown) => {
      // A nested transaction was left open. Releasing our savepoint removed the later one that it had set.
      throw errnoOf(error) === NO_SUCH_SAVEPOINT ? notCommitted() : error;
    });
  }

  /** Finds out, once, whether the app's code left the transaction open. If not, it sets `endedByWork`. */
  private async checkStillOpen(): Promise<void> {
    if (this.checked) return;
    try {
      await send(this.held.connection, `release ${SAVEPOINT}`);
    } catch (error) {
      if (errnoOf(error) !== NO_SUCH_SAVEPOINT) throw error;
      // This brings the status up to date. If that shows no ending either, a procedure may have committed.
      await send(this.held.connection, 'do 0');
      this.endedByWork = this.ending ?? 'commit';
    }
    this.checked = true;
  }
}

function endedEarly(ending: Ending): TransactionRequiredError {
  return new TransactionRequiredError(
    ending === 'commit'
      ? 'The transaction was committed before its work was done, by COMMIT, BEGIN or a DDL statement such as ' +
          'CREATE TABLE or TRUNCATE. What followed was rolled back. Run such statements outside it.'
      : 'The transaction was rolled back before its work was done, by ROLLBACK or a deadlock whose error was ' +
          'swallowed. Nothing committed. Let such errors propagate.',
  );
}
