// On SQLite, TypeORM has one query runner for the whole app. So a statement falls into whichever transaction is open,
// and two transactions that overlap commit or roll back together. This file keeps them apart.
import type { Database } from 'better-sqlite3';
import type { DataSource, Driver, EntityManager, QueryRunner } from 'typeorm';
import { TransactionRequiredError } from '../../../core/src/index.js';
import { inCleanContext, notCommitted, privateApiError, sharedBy } from '../../../kit/src/internal.js';
import { connectionOf, endedByStoreOnly, transactionEnded, type Session } from '../../../stores/sqlite/src/internal.js';
import { notInitialized } from './query-runners.js';

type Query = (sql: string, ...rest: unknown[]) => Promise<unknown>;
type Transact = (...args: unknown[]) => Promise<unknown>;

/** Gives each transaction a query runner of its own, and has all other statements wait until it has ended. */
class SqliteRunners {
  /** The longest `lockTimeoutMs` of the data source's repositories. */
  timeoutMs = 0;
  private readonly runners = new WeakMap<Session, QueryRunner>();
  private readonly sessions = new WeakMap<QueryRunner, Session>();
  private readonly createRunner: Driver['createQueryRunner'];

  constructor(private readonly dataSource: DataSource) {
    const { driver } = dataSource;
    this.createRunner = driver.createQueryRunner.bind(driver);
    driver.createQueryRunner = (): QueryRunner => this.callersRunner() ?? this.sharedRunner();
    this.sharedRunner();
    // `dataSource.transaction()` and both libraries behind `@Transactional()` end up in this method.
    const manager = inCleanContext(() => dataSource.manager);
    const original = manager.transaction.bind(manager) as Transact;
    const transaction: Transact = (...args) =>
      this.openDatabase() && !this.callersRunner() ? this.transaction(args) : original(...args);
    manager.transaction = transaction;
  }

  get database(): Database {
    const { databaseConnection } = this.dataSource.driver as { databaseConnection?: Database };
    if (!databaseConnection) throw notInitialized();
    return databaseConnection;
  }

  sessionOf(runner: QueryRunner): Session | undefined {
    return this.sessions.get(runner);
  }

  /**
   * Creates the runner of a session. It goes through TypeORM's steps of a transaction, so that subscribers are called,
   * but leaves its start and its end to the session. `mayEnd` tells whether the one who ends it has the right to.
   */
  runnerFor(session: Session, mayEnd: () => boolean): QueryRunner {
    const Runner = this.sharedRunner().constructor as new (driver: Driver) => QueryRunner;
    const runner = new Runner(this.dataSource.driver);
    if (runner.isTransactionActive || typeof runner.broadcaster !== 'object') {
      throw privateApiError('TypeORM', 'a transaction on SQLite cannot have a query runner of its own');
    }
    const query = runner.query.bind(runner) as Query;
    const routed: Query = async (sql, ...rest) => {
      if (sql === 'BEGIN TRANSACTION' && session.state === 'open') return undefined;
      if ((sql === 'COMMIT' || sql === 'ROLLBACK') && session.state !== 'committed') {
        if (!mayEnd()) throw endedByStoreOnly();
        return sql === 'COMMIT' ? session.commit() : session.rollback();
      }
      if (session.state === 'open') return session.run(() => query(sql, ...rest));
      // After the end, only the subscribers that are told of it may use the runner. Their statements are ordinary ones.
      if (runner.isReleased || session.connection.caller === session) throw transactionEnded();
      return (this.sharedRunner().query as Query)(sql, ...rest);
    };
    Object.assign(runner, { query: routed, manager: this.dataSource.createEntityManager(runner) });
    this.runners.set(session, runner);
    this.sessions.set(runner, session);
    return runner;
  }

  private async transaction(args: unknown[]): Promise<unknown> {
    // In time, this would have been a part of the handler's transaction. On its own, the retry would repeat it.
    if (this.caller?.kind === 'handler') throw transactionEnded();
    const work = args.at(-1);
    const session = await connectionOf(this.database).begin('withTransaction', this.timeoutMs);
    let runner: QueryRunner | undefined;
    try {
      runner = this.runnerFor(session, () => true);
      const inSession = (manager: EntityManager): unknown => session.run(() => (work as Transact)(manager));
      const last = typeof work === 'function' ? inSession : work;
      const result = await (runner.manager.transaction as Transact)(...args.slice(0, -1), last);
      if (session.state !== 'committed') throw notCommitted();
      return result;
    } finally {
      await session.rollback();
      if (runner) retire(runner);
    }
  }

  private openDatabase(): Database | undefined {
    const { databaseConnection } = this.dataSource.driver as { databaseConnection?: Database };
    return databaseConnection?.open ? databaseConnection : undefined;
  }

  private get caller(): Session | undefined {
    const database = this.openDatabase();
    return database && connectionOf(database).caller;
  }

  private callersRunner(): QueryRunner | undefined {
    const { caller } = this;
    return caller?.state === 'open' ? this.runners.get(caller) : undefined;
  }

  /** TypeORM's own runner. TypeORM replaces it when the data source is initialized again. */
  private sharedRunner(): QueryRunner {
    const runner = this.createRunner('master');
    sharedBy(runner, 'sqlite-waits', () => {
      const query = runner.query.bind(runner) as Query;
      const startTransaction = runner.startTransaction.bind(runner);
      const waiting: Query = (...args) => {
        const own = this.callersRunner();
        return own ? (own.query as Query)(...args) : this.whenIdle(() => query(...args));
      };
      runner.query = waiting as QueryRunner['query'];
      runner.startTransaction = async (level): Promise<void> => {
        // This has to fail before TypeORM marks the runner as in a transaction, which nothing would undo.
        const { caller } = this;
        if (caller) throw caller.state === 'open' ? outerRunner() : transactionEnded();
        return this.whenIdle(() => startTransaction(level));
      };
    });
    return runner;
  }

  private whenIdle<Result>(work: () => Promise<Result>): Promise<Result> {
    const database = this.openDatabase();
    const connection = database && connectionOf(database);
    return connection?.session ? connection.idle(this.timeoutMs).then(work) : work();
  }
}

/** TypeORM's `release` does nothing on SQLite, so this makes the runner refuse statements as on other databases. */
export function retire(runner: QueryRunner): void {
  Object.assign(runner, { isReleased: true });
}

function outerRunner(): TransactionRequiredError {
  return new TransactionRequiredError(
    'SQLite has one writer, so a QueryRunner from outside a transaction cannot start another inside it. Create the ' +
      'QueryRunner inside, or use dataSource.transaction().',
  );
}

export function sqliteRunnersOf(dataSource: DataSource): SqliteRunners {
  return sharedBy(dataSource, 'typeorm-sqlite-runners', () => new SqliteRunners(dataSource));
}
