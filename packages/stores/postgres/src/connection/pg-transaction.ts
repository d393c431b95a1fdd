import { isRecord, notCommitted, OwnTransaction, type TransactionPlan } from '../../../../kit/src/internal.js';
import { asRole } from '../sql/encode.js';
import { connectBeside, disconnect } from './connect.js';
import { destroy, translate, unavailable, waits } from './failures.js';
import type { PgClient, PgPool } from './pg-shapes.js';
import { requireIdle } from './readiness.js';
import { show, type HandlerSettings, type ServerTimeouts } from './server-timeouts.js';
import { READ_ONLY, Witness } from './witness.js';

/** A pooled connection as some library hands it out. */
export interface HeldConnection<Transaction> {
  readonly client: PgClient;
  /** Read only after `begin`. */
  readonly transaction: Transaction;
  /** Starts a transaction, then runs `settings` (which may be empty) in it. */
  begin(settings: string): Promise<unknown>;
  /** Runs `last` (which may be empty), and commits unless that fails. */
  commit(last: string): Promise<unknown>;
  /** Takes the place of `translate` for what `commit` throws. */
  readonly explain?: (error: unknown) => unknown;
  rollback(): Promise<unknown>;
  release(committed?: boolean): unknown;
}

interface PgPlan extends TransactionPlan {
  readonly pool: () => PgPool;
  readonly timeouts: ServerTimeouts;
  /** Runs a statement that fails unless the transaction is open and sound. */
  readonly probe: () => Promise<unknown>;
}

/** Only what the server sent has a severity. Anything else may come from the app's hooks. */
export const translateFromLibrary = (error: unknown): unknown =>
  isRecord(error) && typeof error.code === 'string' && 'severity' in error ? translate(error) : error;

export class PgTransaction<Transaction> extends OwnTransaction<Transaction> {
  private readonly witness: Witness;
  private commitsByWork: number | undefined;
  private settings: HandlerSettings | undefined;

  constructor(
    protected readonly held: HeldConnection<Transaction>,
    protected readonly plan: PgPlan,
  ) {
    super(waits);
    this.witness = new Witness(held.client);
  }

  protected async begin(): Promise<void> {
    const { client } = this.held;
    const { options, timeouts } = this.plan;
    try {
      await requireIdle(client);
      if (options) this.settings = await timeouts.settingsFor(client, options.timeoutMs);
    } catch (error) {
      throw unavailable(error);
    }
    this.witness.commits = 0;
    await this.held.begin(this.settings?.timeouts ?? '').catch((error: unknown) => {
      throw translateFromLibrary(error);
    });
  }

  protected async commit(): Promise<void> {
    const { held, witness, settings } = this;
    const { last, probe } = this.plan;
    // COMMIT of a failed transaction is a silent rollback. If the work swallowed an error, this raises one.
    if (held.client.getTransactionStatus() !== 'T' || !this.isIdle()) await probe();
    this.commitsByWork = witness.commits;
    await held.commit(last && settings ? asRole(settings.role, last) : last).catch((error: unknown) => {
      // Outside a handler nothing is retried, and the caller gets the library's own error.
      // Whose fault a read-only transaction is shows only after the rollback.
      throw settings && !(isRecord(error) && error.code === READ_ONLY) ? (held.explain ?? translate)(error) : error;
    });
    if (!this.committed()) throw notCommitted();
  }

  protected committed(): boolean {
    return this.witness.commits > (this.commitsByWork ?? Infinity);
  }

  protected isIdle(): boolean {
    return this.held.client.readyForQuery === true;
  }

  protected async rollback(): Promise<void> {
    const { held, witness } = this;
    await held.rollback();
    if (witness.sawReadOnly && (await show(held.client, 'transaction_read_only')) === 'off')
      witness.sawReadOnly = false;
  }

  protected destroy(): void {
    destroy(this.held.client);
  }

  protected async release(): Promise<void> {
    await this.held.release(this.committed());
    this.witness.leave();
  }

  protected sawOutage(): boolean {
    return this.witness.sawOutage || this.witness.sawReadOnly;
  }

  protected committedByWork(): boolean {
    return (this.commitsByWork ?? this.witness.commits) > 0;
  }

  protected async reach(): Promise<void> {
    await disconnect(await connectBeside(this.plan.pool(), this.plan.timeoutMs));
  }
}
