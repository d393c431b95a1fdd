import { ConfigurationError, InvalidInputError, type Logger } from '../../../../core/src/index.js';
import {
  CurrentPool,
  defaultLogger,
  ignore,
  noTransaction,
  within,
  type Finding,
  type TransactionOptions,
} from '../../../../kit/src/internal.js';
import { diagnose } from '../doctor/diagnose.js';
import { readMySqlOptions, type MySqlOptions, type MySqlSettings } from '../options.js';
import { prepareSchema } from '../schema.js';
import { queryPool, Session } from './alone.js';
import { databaseOf, isReleased } from './connect.js';
import { checkedOut, translateInTransaction } from './failures.js';
import { MySqlTransaction } from './mysql-transaction.js';
import type { MySqlConnection, MySqlPool } from './mysql2-shapes.js';
import type { MySqlSeam } from './seam.js';
import { testMySqlHooks } from './self-test.js';
import { send, type Answer, type Statement } from './send.js';
import { TransactionStatus } from './transaction-status.js';

export type { Answer, Row, Statement } from './send.js';

/** Room for a packet's header, and for a database name that is not ASCII. */
const PACKET_OVERHEAD_BYTES = 512;
const WHICH_SERVER = 'select hex(concat_ws(0x00, @@hostname, @@port, @@datadir))';

export interface QueryOptions {
  /** Default `queryTimeoutMs`. */
  readonly timeoutMs?: number;
  /** Uses the store's own connection, which works while the app has exhausted its pool. */
  readonly reserved?: boolean;
}

/** The store's way to its server, through a library's seam. */
export class Database<Transaction> {
  readonly settings: MySqlSettings;
  /** The server closes a connection that sends a longer statement. Known once open. */
  maxStatementBytes = Infinity;
  readonly pools: CurrentPool<MySqlPool>;
  private readonly session: Session;
  private onOurServer = new WeakSet<MySqlConnection>();
  private opened = 0;
  private logger = defaultLogger;

  constructor(
    private readonly seam: MySqlSeam<Transaction>,
    options?: MySqlOptions,
  ) {
    this.settings = readMySqlOptions(options);
    this.session = new Session(() => this.pool(), this.settings.queryTimeoutMs);
    this.pools = new CurrentPool({
      find: (): MySqlPool => seam.pool(),
      prepare: async (pool): Promise<void> => {
        await testMySqlHooks(pool, this.settings.queryTimeoutMs);
        this.maxStatementBytes = (await prepareSchema(pool, this.settings, this.logger)) - PACKET_OVERHEAD_BYTES;
      },
      replaced: (): void => {
        this.onOurServer = new WeakSet();
        this.session.reconnect();
      },
    });
  }

  async open(logger: Logger): Promise<void> {
    // This throws if the library has no pool, where an open store would go on with the last one.
    this.seam.pool();
    if (this.opened === 0) this.logger = logger;
    await this.pools.prepare();
    this.opened++;
  }

  async close(): Promise<void> {
    this.opened = Math.max(this.opened - 1, 0);
    if (this.opened > 0) return;
    this.pools.forgetSchema();
    await within(1000, this.session.close(), ignore);
  }

  /** Resolves once an open store has found its schema through the library's current pool. */
  ready(): Promise<void> | undefined {
    return this.opened > 0 ? this.pools.prepare() : undefined;
  }

  /** The full name of a table or procedure, so that a connection's `USE` cannot misdirect a statement. */
  name(suffix: string): string {
    return `\`${databaseOf(this.pool()).replaceAll('`', '``')}\`.\`${this.settings.tablePrefix}${suffix}\``;
  }

  /** Runs a statement outside any transaction, again if it is a deadlock's victim. */
  async query(sql: Statement, options: QueryOptions = {}): Promise<Answer> {
    await this.ready();
    this.requireFits(sql);
    const statement = { sql, timeoutMs: options.timeoutMs ?? this.settings.queryTimeoutMs };
    const pool = this.pool();
    // An app may end its pool before our drain is over; the last outcomes are still saved.
    return options.reserved || pool._closed ? this.session.query(statement) : queryPool(pool, statement);
  }

  /**
   * The transaction is checked at the moment that the statement leaves the driver's queue. Any earlier, and a write
   * that raced a ROLLBACK or a deadlock (as under `Promise.all`) could be sent after it, and commit on its own.
   */
  async queryIn(transaction: Transaction, sql: Statement): Promise<Answer> {
    await this.ready();
    this.requireFits(sql);
    const connection = await this.seam.connectionOf(transaction);
    if (!connection || isReleased(connection)) throw noTransaction(this.seam.advice);
    const status = TransactionStatus.of(connection);
    try {
      if (!this.isKnown(connection)) await this.requireOurServer(connection);
      if (!status.current) send(connection, 'do 0').catch(ignore);
      return await send(connection, sql, () => (status.surelyOpen ? undefined : noTransaction(this.seam.advice)));
    } catch (error) {
      throw translateInTransaction(error);
    }
  }

  /** `last` runs just before the commit. */
  async transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
    last: Statement = '',
  ): Promise<Result> {
    await this.ready();
    const timeoutMs = this.settings.queryTimeoutMs;
    const held = await checkedOut(timeoutMs, this.seam.checkOut());
    const handling = options && { ...options, logger: this.logger };
    return new MySqlTransaction(held, { pool: (): MySqlPool => this.pool(), timeoutMs, options: handling, last }).run(
      work,
    );
  }

  after(transaction: Transaction, listener: () => void): void {
    Promise.resolve(transaction)
      .then((given) => this.seam.connectionOf(given))
      .then(async (connection) => {
        const status = connection && TransactionStatus.of(connection);
        if (connection && !status?.open && !status?.current) await send(connection, 'do 0').catch(ignore);
        if (status?.open) status.onEnd(listener);
        else listener();
      })
      .catch(ignore);
  }

  diagnose(): Promise<Finding[]> {
    return diagnose(() => this.pool(), this.settings);
  }

  private pool(): MySqlPool {
    return this.pools.get();
  }

  private requireFits(sql: Statement): void {
    if (sql.length <= this.maxStatementBytes) return;
    throw new InvalidInputError(
      'payload',
      `needs a statement of ${sql.length} bytes, but the server's max_allowed_packet is ` +
        `${this.maxStatementBytes + PACKET_OVERHEAD_BYTES}. Send less at a time, or raise that and restart the app.`,
    );
  }

  private isKnown(connection: MySqlConnection): boolean {
    const [given, ours] = [connection.config, this.pool().config.connectionConfig];
    const sameAddress = given.host === ours.host && given.port === ours.port && given.socketPath === ours.socketPath;
    return sameAddress || this.onOurServer.has(connection);
  }

  /** Another server may have a database of the same name. Another address may also be only another way to ours. */
  private async requireOurServer(connection: MySqlConnection): Promise<void> {
    const [given, ours] = await Promise.all([
      send(connection, WHICH_SERVER),
      this.query(WHICH_SERVER, { reserved: true }),
    ]);
    if (String(given.rows[0]?.[0]) !== String(ours.rows[0]?.[0])) {
      throw new ConfigurationError(
        "The transaction is on another server than the repository's, so the message would be stored where nothing " +
          'reads it. Give that server a box of its own.',
      );
    }
    this.onOurServer.add(connection);
  }
}
