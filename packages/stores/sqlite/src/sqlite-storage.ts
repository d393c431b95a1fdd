import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Database } from 'better-sqlite3';
import type { Logger } from '../../../core/src/index.js';
import {
  Announcer,
  noTransaction,
  type Capabilities,
  type Finding,
  type TransactionOptions,
} from '../../../kit/src/internal.js';
import type { Reader, Step, StepOptions, Storage } from '../../portable/src/internal.js';
import type { SqliteAdapter } from './connection/adapter.js';
import { connectionOf, type Connection } from './connection/connection.js';
import { openSecondConnection } from './connection/second-connection.js';
import type { Guest, Session } from './connection/session.js';
import { SqliteTransaction } from './connection/sqlite-transaction.js';
import { codeOf, isBusy, prepared, translate, withoutWaiting } from './connection/statements.js';
import { lockTimeout } from './connection/turns.js';
import { diagnose, warnOfDurability } from './diagnose.js';
import { readSqliteOptions, type SqliteSettings } from './options.js';
import { SqliteSchema } from './schema.js';
import { readerOf, runAsPart, settled, stepOf } from './sql-steps.js';

const RETRY_MS = 5;
/** A long search lets the event loop run after each so many entries. */
const ENTRIES_PER_TURN = 2000;
const BUSY = Symbol('busy');

/** The portable store's driver for SQLite. One transaction runs at a time, so it has no conflicts and needs no locks. */
export class SqliteStorage<Transaction> implements Storage<Transaction> {
  readonly capabilities: Capabilities = { transactions: true, singleWriter: true };
  readonly transactionScope: object;
  readonly announcer = new Announcer();
  private readonly settings: SqliteSettings;
  private readonly schema: SqliteSchema;
  private logger: Logger | undefined;
  private opened = 0;
  private entriesRead = 0;
  /** The connection for reads while `of` has a transaction open. */
  private second: { readonly of: Database; readonly database: Database | null } | undefined;

  constructor(
    private readonly adapter: SqliteAdapter<Transaction>,
    options: unknown,
  ) {
    this.transactionScope = adapter.scope;
    this.settings = readSqliteOptions(options);
    this.schema = new SqliteSchema(this.settings.tablePrefix);
  }

  private get connection(): Connection {
    return connectionOf(this.adapter.database());
  }

  async open(logger: Logger): Promise<void> {
    const { connection, settings } = this;
    const exists = await this.whenFree(() =>
      this.attempt((database) => {
        warnOfDurability(database, logger);
        return this.schema.exists(database, settings.migrations);
      }),
    );
    // This call may come from inside the open transaction, so it cannot wait for that. The first write creates them.
    if (!exists && !connection.database.inTransaction) {
      await this.createTables();
      logger.log(`Schema ${this.schema.name} is now at version ${this.schema.needed}.`);
    }
    this.logger = logger;
    this.opened++;
  }

  close(): Promise<void> {
    this.opened = Math.max(this.opened - 1, 0);
    if (this.opened === 0) this.closeSecond();
    return Promise.resolve();
  }

  async transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result> {
    const timeoutMs = this.settings.lockTimeoutMs;
    const session = await this.connection.begin(options ? 'handler' : 'withTransaction', timeoutMs);
    // The work may go on after it has been given up, and must neither write nor hold the lock.
    const giveUp = (): void => void session.rollback();
    options?.signal.addEventListener('abort', giveUp);
    try {
      options?.signal.throwIfAborted();
      const plan = { timeoutMs, options: options && { ...options, logger: this.logger }, beforeCommitSql: '' };
      const transaction = new SqliteTransaction(session, this.adapter.hold(session), plan);
      return await transaction.run((held) => session.run(() => work(held)));
    } finally {
      options?.signal.removeEventListener('abort', giveUp);
      await session.rollback();
    }
  }

  afterTransaction(transaction: Transaction, listener: () => void): void {
    const owner = this.adapter.ownerOf(transaction);
    if (typeof owner === 'object' && owner === this.connection.session) owner.listeners.add(listener);
    else this.connection.afterAppTransaction(listener);
  }

  read<Result>(work: (reader: Reader) => Promise<Result>): Promise<Result> {
    return work(
      readerOf(this.settings.tablePrefix, async (_, read) => {
        const result = await this.readCommitted(read);
        this.entriesRead += Array.isArray(result) ? result.length : 1;
        if (this.entriesRead >= ENTRIES_PER_TURN && !this.connection.database.inTransaction) {
          this.entriesRead = 0;
          await nextTurn();
        }
        return result;
      }),
    );
  }

  async step<Result>(_: StepOptions | null, work: (step: Step) => Promise<Result>): Promise<Result> {
    return this.runStep(await this.connection.begin('step', this.settings.lockTimeoutMs), work);
  }

  /**
   * A step that cannot wait for a handler's transaction. It runs inside that, and again before the lock is given up if it
   * may have been rolled back. No other process can write in between, so none can tell the difference.
   */
  async urgentStep<Result>(repeat: Guest['repeat'], work: (step: Step) => Promise<Result>): Promise<Result> {
    const { connection } = this;
    const session = await connection.beginOrJoin(this.settings.lockTimeoutMs);
    if (session.kind === 'step') return this.runStep(session, work);
    const run = (isOpen: () => boolean): Promise<Result> => this.runPart(connection, isOpen, work);
    try {
      const result = await connection.inOrder(() => run(() => session.state === 'open'));
      if (session.state === 'open') {
        session.guests.push({ repeat, run: () => run(() => connection.session === session) });
        return result;
      }
    } catch (error) {
      if (session.state === 'open') throw error;
    }
    return this.urgentStep(repeat, work);
  }

  async stepIn<Result>(transaction: Transaction, work: (step: Step) => Promise<Result>): Promise<Result> {
    const { connection } = this;
    const owner = this.adapter.ownerOf(transaction);
    const isOpen = (): boolean =>
      owner === 'app'
        ? connection.database.inTransaction && !connection.session
        : owner?.state === 'open' && owner === connection.session;
    if (!isOpen()) throw noTransaction(this.adapter.advice);
    return connection.inOrder(async () => {
      if (owner === 'app') await this.whenFree(() => (isOpen() ? this.attempt(this.lockFile) : undefined));
      return this.runPart(connection, isOpen, work);
    });
  }

  /** The app's transaction has read, and another process has written since. SQLite cannot go on from there. */
  isConflict(error: unknown): boolean {
    return codeOf(error) === 'SQLITE_BUSY_SNAPSHOT';
  }

  diagnose(): Promise<readonly Finding[]> {
    return diagnose(this.schema, (check) => this.whenFree(() => this.attempt(check)));
  }

  /** A plain BEGIN takes no lock. This write takes it, and changes nothing. */
  private readonly lockFile = (database: Database): void => {
    const lock = (): unknown =>
      prepared(database, `update ${this.settings.tablePrefix}format set version = version where false`).run();
    try {
      lock();
    } catch (error) {
      if (!String(error).includes('no such table')) throw error;
      this.schema.ensure(database, this.settings.migrations);
    }
  };

  private createTables(): Promise<void> {
    return this.step(null, () => Promise.resolve());
  }

  private async runStep<Result>(session: Session, work: (step: Step) => Promise<Result>): Promise<Result> {
    const { connection, database } = session;
    const run = <Value>(_: unknown, use: (database: Database) => Value): Promise<Value> =>
      settled(() => connection.unguarded(() => use(database)));
    try {
      await run(null, () => this.schema.ensure(database, this.settings.migrations));
      const result = await work(stepOf(this.settings.tablePrefix, run, run));
      await session.commit();
      return result;
    } finally {
      await session.rollback();
    }
  }

  private async runPart<Result>(
    connection: Connection,
    isOpen: () => boolean,
    work: (step: Step) => Promise<Result>,
  ): Promise<Result> {
    const enter = <Value>(use: (database: Database) => Value): Value => {
      if (!isOpen()) throw noTransaction(this.adapter.advice);
      return connection.unguarded(() => use(connection.database));
    };
    enter((database) => this.schema.ensure(database, this.settings.migrations));
    return runAsPart(this.settings.tablePrefix, enter, work);
  }

  private async readCommitted<Result>(read: (database: Database) => Result): Promise<Result> {
    const { connection } = this;
    const readIfThere = (database: Database): [Result] | undefined =>
      this.schema.exists(database, this.settings.migrations) ? [read(database)] : undefined;
    for (;;) {
      const second = connection.database.inTransaction ? this.secondConnection() : null;
      if (connection.isInside && !second) {
        // Waiting would never end, so this read also sees what its own transaction has written.
        connection.unguarded(() => this.schema.ensure(connection.database, this.settings.migrations));
        return connection.unguarded(() => read(connection.database));
      }
      if (connection.database.inTransaction && !second) await connection.idle(this.settings.lockTimeoutMs);
      const found = await this.whenFree(() =>
        second?.open === false || (!second && connection.database.inTransaction)
          ? null
          : this.attempt(readIfThere, second),
      );
      if (found) return found[0];
      if (found === undefined) await this.createTables();
    }
  }

  private secondConnection(): Database | null {
    const { connection } = this;
    if (this.opened === 0) return null;
    if (this.second?.of !== connection.database) {
      this.closeSecond();
      const database = connection.unguarded(() => openSecondConnection(connection.database));
      this.second = { of: connection.database, database };
    }
    return this.second.database;
  }

  private closeSecond(): void {
    this.second?.database?.close();
    this.second = undefined;
  }

  /** Runs statements at once, unless they would have to wait for another connection. */
  private attempt<Result>(use: (database: Database) => Result, second?: Database | null): Result | typeof BUSY {
    const { connection } = this;
    const database = second ?? connection.database;
    try {
      return connection.unguarded(() => withoutWaiting(database, () => use(database)));
    } catch (error) {
      if (isBusy(error)) return BUSY;
      throw translate(error);
    }
  }

  private async whenFree<Result>(attempt: () => Result | typeof BUSY): Promise<Result> {
    const deadline = performance.now() + this.settings.lockTimeoutMs;
    for (;;) {
      const result = attempt();
      if (result !== BUSY) return result;
      if (performance.now() >= deadline) throw lockTimeout(this.settings.lockTimeoutMs);
      await sleep(RETRY_MS);
    }
  }
}
