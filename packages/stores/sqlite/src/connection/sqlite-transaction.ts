import { notCommitted, OwnTransaction, type TransactionPlan } from '../../../../kit/src/internal.js';
import type { HeldTransaction } from './adapter.js';
import type { Session } from './session.js';
import { waits } from './statements.js';

/** Runs a handler's or a `withTransaction`'s work in a session that has just begun. */
export class SqliteTransaction<Transaction> extends OwnTransaction<Transaction> {
  constructor(
    private readonly session: Session,
    protected readonly held: HeldTransaction<Transaction>,
    protected readonly plan: TransactionPlan,
  ) {
    super(waits);
  }

  protected async begin(): Promise<void> {
    await this.held.begin?.();
  }

  protected async commit(): Promise<void> {
    await (this.held.commit?.() ?? this.session.commit());
    if (!this.committed()) throw notCommitted();
  }

  protected committed(): boolean {
    return this.session.state === 'committed';
  }

  protected isIdle(): boolean {
    return true;
  }

  protected async rollback(): Promise<void> {
    await this.held.rollback?.();
  }

  protected destroy(): void {
    void this.session.rollback();
  }

  protected async release(): Promise<void> {
    await this.session.rollback();
    await this.held.release?.(this.committed());
  }

  protected sawOutage(): boolean {
    return !this.session.database.open;
  }

  protected committedByWork(): boolean {
    return this.session.endedByWork === 'commit';
  }

  protected probeServer(): Promise<void> {
    return Promise.resolve();
  }
}
