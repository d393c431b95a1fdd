import type { Database } from 'better-sqlite3';
import { TransactionRequiredError } from '../../../../core/src/index.js';
import { ignore, isRecord, type AsyncVariable } from '../../../../kit/src/internal.js';
import type { Call } from './statement-guard.js';
import { prepared, translate } from './statements.js';

const ENDS_TRANSACTION = /^\s*(commit|end|rollback)(\s+transaction)?[\s;]*$/i;

/** Work that was done inside a session without belonging to it, and is done again before the lock is given up. */
export interface Guest {
  readonly repeat: 'always' | 'afterRollback';
  run(): Promise<unknown>;
}

/** What a session needs of its `Connection`, which explains each part. */
interface SessionOwner {
  readonly database: Database;
  readonly session: Session | undefined;
  readonly caller: Session | undefined;
  readonly context: AsyncVariable<Session>;
  inOrder<Result>(work: () => Promise<Result>): Promise<Result>;
  unguarded<Result>(work: () => Result): Result;
  abandon(session: Session): Promise<void>;
  release(): void;
}

/** A transaction that the store has begun, for a step of its own, a handler or `withTransaction`. */
export class Session {
  /** `ending` means that the outcome is decided, and that only the store's own statements may still run. */
  state: 'open' | 'ending' | 'committed' | 'rolledBack' = 'open';
  /** Set if a statement of the app's ended the transaction. */
  endedByWork: 'commit' | 'rollback' | undefined;
  readonly guests: Guest[] = [];
  readonly listeners = new Set<() => void>();
  private readonly iterators: Iterator<unknown>[] = [];
  private rollingBack: Promise<void> | undefined;

  constructor(
    readonly connection: SessionOwner,
    readonly kind: 'step' | 'handler' | 'withTransaction',
  ) {}

  get database(): Database {
    return this.connection.database;
  }

  /** Runs `work` so that its statements, and those of all that it starts, belong to this transaction. */
  run<Result>(work: () => Result): Result {
    return this.connection.context.run(this, work);
  }

  /** Runs one of the work's own statements, unless it would write after the end, or would be the end. */
  admit({ sql, onlyReads }: Call, proceed: () => unknown): unknown {
    if (this.state !== 'open') {
      if (onlyReads) return proceed();
      throw transactionEnded();
    }
    if (ENDS_TRANSACTION.test(sql)) throw endedByStoreOnly();
    let ending: Session['endedByWork'] = 'rollback';
    try {
      const result = proceed();
      if (!/\brollback\b/i.test(sql)) ending = 'commit';
      if (isRecord(result) && Symbol.iterator in result && 'next' in result) {
        this.iterators.push(result as unknown as Iterator<unknown>);
      }
      return result;
    } finally {
      // A script can still end the transaction, and so can an error such as that of INSERT OR ROLLBACK.
      if (!this.database.inTransaction) {
        this.endedByWork = ending;
        this.end('rolledBack');
      }
    }
  }

  async commit(): Promise<void> {
    // A message that the work has not awaited is still being written, and belongs with the rows.
    if (this.kind !== 'step') await this.connection.inOrder(() => Promise.resolve());
    if (this.state !== 'open') throw this.endedByWork ? endedByStoreOnly() : transactionEnded();
    this.stopWork();
    try {
      if (this.guests.length > 0) await this.repeat(this.guests.filter(({ repeat }) => repeat === 'always'));
      this.execute('commit');
      this.end('committed');
    } catch (error) {
      // A deferred constraint can fail the commit, and leaves the transaction open.
      await this.undo();
      throw translate(error);
    }
  }

  /** Does nothing once the transaction has ended. From the call on, the app's statements in it are refused. */
  rollback(): Promise<void> {
    if (this.state === 'open') this.rollingBack = this.undo();
    return this.rollingBack ?? Promise.resolve();
  }

  /** Records that the transaction is over, and lets the next one begin. */
  end(state: 'committed' | 'rolledBack'): void {
    if (this.connection.session !== this) return;
    this.state = state;
    this.connection.release();
    for (const listener of this.listeners) queueMicrotask(listener);
  }

  /** An iterator that the work has left open would keep the connection from ending the transaction. */
  private stopWork(): void {
    this.state = 'ending';
    for (const iterator of this.iterators.splice(0)) iterator.return?.();
  }

  private async undo(): Promise<void> {
    this.stopWork();
    try {
      if (this.guests.length > 0) {
        this.execute('rollback to event_forge');
        await this.repeat(this.guests);
        this.execute('commit');
      }
    } catch {
      // The guests' work is lost, which costs at most a lease.
    }
    await this.connection.abandon(this).catch(ignore);
    this.end('rolledBack');
  }

  private async repeat(guests: readonly Guest[]): Promise<void> {
    for (const guest of guests) await guest.run();
  }

  private execute(sql: string): void {
    if (this.connection.session !== this) throw transactionEnded();
    this.connection.unguarded(() => prepared(this.database, sql).run());
  }
}

export function endedByStoreOnly(): TransactionRequiredError {
  return new TransactionRequiredError(
    "The work of a handler or of withTransaction() must not end its transaction, as COMMIT, ROLLBACK and a constraint's " +
      'ON CONFLICT ROLLBACK do. Return to commit, and throw to roll back.',
  );
}

export function transactionEnded(): TransactionRequiredError {
  return new TransactionRequiredError(
    'The transaction that this statement belongs to has ended, for example because its handler timed out or failed. ' +
      'Await every statement. Give work that should outlive the transaction one of its own, with withTransaction().',
  );
}
