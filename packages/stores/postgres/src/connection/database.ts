import type { Logger } from '../../../../core/src/index.js';
import {
  Announcer,
  CurrentPool,
  defaultLogger,
  ignore,
  withTimeout,
  type AnnouncementChannel,
  type TransactionOptions,
} from '../../../../kit/src/internal.js';
import { readPostgresOptions, type PostgresOptions, type PostgresSettings } from '../options.js';
import { prepareSchema } from '../schema.js';
import { announcementFor, LISTEN, notify, type Statement } from '../sql/statements.js';
import { queryPool } from './connect.js';
import { ignorePoolErrors } from './failures.js';
import type { PgPool, PgResult } from './pg-shapes.js';
import { PgReservedConnection } from './reserved-connection.js';
import { testPgHooks } from './self-test.js';
import { Transactions, type PgAdapter } from './transactions.js';

/** Sends the store's statements to the server: on the pool, on the reserved connection, or in a transaction. */
export class Database<Transaction> {
  readonly settings: PostgresSettings;
  readonly transactions: Transactions<Transaction>;
  readonly announcer: Announcer;
  private readonly pools: CurrentPool<PgPool>;
  private readonly reservedConnection: PgReservedConnection;
  private stopIgnoringPoolErrors: () => void = ignore;
  private logger = defaultLogger;
  private openCount = 0;

  constructor(
    private readonly adapter: PgAdapter<Transaction>,
    options?: PostgresOptions,
  ) {
    this.settings = readPostgresOptions(options);
    const { schema, listen, queryTimeoutMs } = this.settings;
    this.transactions = new Transactions(adapter, queryTimeoutMs);
    this.pools = new CurrentPool({
      find: (): PgPool => adapter.pool(),
      prepare: async (pool): Promise<void> => {
        await testPgHooks(pool, queryTimeoutMs, this.logger);
        await prepareSchema(pool, this.settings, this.logger);
      },
      replaced: (pool): void => {
        if (this.openCount > 0) this.ignoreErrorsOf(pool);
        this.reservedConnection.reconnect();
      },
    });
    this.reservedConnection = new PgReservedConnection(() => this.pool(), queryTimeoutMs, {
      notified: (payload): void => {
        const text = announcementFor(schema, payload);
        if (text !== undefined) this.announcer.onMessage(text);
      },
      lost: (): void => {
        this.announcer.onDisconnect();
      },
    });
    const channel: AnnouncementChannel = {
      name: 'LISTEN',
      // The reserved connection is preferred. Taking a pooled one could leave claims with a new connection that has no
      // cached plans, and the pool may be about to end.
      send: async (texts) => {
        const statement = notify(schema, texts);
        return this.reservedConnection.connected
          ? this.reservedConnection.query(statement)
          : queryPool(this.pool(), statement, queryTimeoutMs);
      },
      listen: () => this.reservedConnection.query(LISTEN),
      logger: () => this.logger,
    };
    this.announcer = new Announcer(listen ? channel : undefined);
  }

  get poolSize(): number | undefined {
    return this.openCount > 0 ? this.pool().options.max : undefined;
  }

  async open(logger: Logger): Promise<void> {
    // This throws if the library has no pool. `this.pool()` would not, because it falls back on the last one.
    this.adapter.pool();
    if (this.openCount === 0) this.logger = logger;
    await this.pools.prepare();
    if (++this.openCount === 1) this.ignoreErrorsOf(this.pool());
  }

  async close(): Promise<void> {
    this.openCount = Math.max(this.openCount - 1, 0);
    if (this.openCount > 0) return;
    this.pools.forgetSchema();
    const { stopIgnoringPoolErrors } = this;
    this.stopIgnoringPoolErrors = ignore;
    await withTimeout(1000, this.announcer.close(), ignore);
    await withTimeout(1000, this.reservedConnection.close(), ignore);
    stopIgnoringPoolErrors();
  }

  /** Resolves once an open store has migrated or verified its schema through the library's current pool. */
  ready(): Promise<void> | undefined {
    return this.openCount > 0 ? this.pools.prepare() : undefined;
  }

  /** Makes the next statement migrate or verify the schema again. */
  forgetSchema(): void {
    this.pools.forgetSchema();
  }

  /** Runs `work` in a new transaction. `beforeCommitSql` is a statement to run just before the commit. */
  async transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
    beforeCommitSql?: string,
  ): Promise<Result> {
    await this.ready();
    const handling = options && { ...options, logger: this.logger };
    return this.transactions.run(work, handling, beforeCommitSql);
  }

  /** Runs a statement on the connection outside the pool, which works while the app has used up its pool. */
  async sendReserved(statement: Statement): Promise<PgResult> {
    await this.ready();
    return this.reservedConnection.query(statement);
  }

  /** Runs a statement on the pool, outside any transaction. */
  async send(statement: Statement, timeoutMs = this.settings.queryTimeoutMs): Promise<PgResult> {
    await this.ready();
    const pool = this.pool();
    // An app may end its pool before the box has drained. The reserved connection still saves the last outcomes.
    return pool.ending ? this.reservedConnection.query(statement) : queryPool(pool, statement, timeoutMs);
  }

  pool(): PgPool {
    return this.pools.get();
  }

  private ignoreErrorsOf(pool: PgPool): void {
    this.stopIgnoringPoolErrors();
    this.stopIgnoringPoolErrors = ignorePoolErrors(pool);
  }
}
