import type { Logger, MessageStore, Store } from '../../../core/src/index.js';
import {
  Announcer,
  changePage,
  CurrentPool,
  defaultLogger,
  ignore,
  isAffectedByCollapse,
  isLargeWrite,
  RunOnce,
  sharedBy,
  SLOW_QUERY_TIMEOUT_MS,
  withTimeout,
  type AnnouncementChannel,
  type Box,
  type Capabilities,
  type FoundMessage,
  type Queue,
  type Selection,
  type TransactionOptions,
} from '../../../kit/src/internal.js';
import { queryPool } from './connection/connect.js';
import { ignorePoolErrors } from './connection/failures.js';
import type { PgPool, PgResult } from './connection/pg-shapes.js';
import { PreparedStatement } from './connection/prepared.js';
import { PgReservedConnection } from './connection/reserved-connection.js';
import { testPgHooks } from './connection/self-test.js';
import { Transactions, type PgAdapter } from './connection/transactions.js';
import { diagnose } from './doctor/diagnose.js';
import { inOwnTransaction, writeInParts } from './large-write.js';
import { MonitoringQueries } from './monitoring.js';
import { readPostgresOptions, type PostgresOptions, type PostgresSettings } from './options.js';
import { prepareSchema } from './schema.js';
import { decodeClaim, decodeFound, parse, type ClaimReply } from './sql/decode.js';
import { claimScript } from './sql/encode-claim.js';
import { encodeSettlement, encodeWrite, markStatement } from './sql/encode.js';
import { insertOne, insertOneValues } from './sql/insert-one.js';
import { quoteSchema } from './sql/migrations/index.js';
import { Search } from './sql/search.js';
import {
  announcementFor,
  clearScript,
  LISTEN,
  notify,
  reservedStatement,
  script,
  type Statement,
} from './sql/statements.js';

/** The store behind every repository that reaches PostgreSQL through `pg`. */
export class PostgresStore<Transaction> implements MessageStore<Transaction> {
  readonly capabilities: Capabilities = {
    transactions: true,
    announcements: true,
    lanes: true,
    tenants: true,
    rateLimits: true,
  };
  readonly transactionScope: object;
  private readonly settings: PostgresSettings;
  private readonly schema: string;
  private readonly transactions: Transactions<Transaction>;
  private readonly insertOne: PreparedStatement;
  private readonly reservedConnection: PgReservedConnection;
  private readonly announcer: Announcer;
  private readonly monitoring: MonitoringQueries;
  private stopIgnoringPoolErrors = ignore;
  private logger = defaultLogger;
  private readonly pools: CurrentPool<PgPool>;
  private openCount = 0;

  /** @internal */
  constructor(
    private readonly adapter: PgAdapter<Transaction>,
    options?: PostgresOptions,
  ) {
    this.settings = readPostgresOptions(options);
    const { schema, listen, queryTimeoutMs } = this.settings;
    this.schema = quoteSchema(schema);
    this.transactionScope = adapter.scope;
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
    this.insertOne = new PreparedStatement(insertOne(this.schema));
    this.reservedConnection = new PgReservedConnection(() => this.pool(), queryTimeoutMs, {
      notified: (payload): void => {
        const text = announcementFor(schema, payload);
        if (text !== undefined) this.announcer.onMessage(text);
      },
      lost: (): void => {
        this.announcer.onDisconnect();
      },
    });
    this.monitoring = new MonitoringQueries(this.schema, (statement) => this.send(statement));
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

  async transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result> {
    await this.ready();
    const mark = options?.mark;
    const last = mark && markStatement(this.schema, mark.queue, mark.request);
    const handling = options && { ...options, logger: this.logger };
    return this.transactions.run(work, handling, last);
  }

  afterTransaction(transaction: Transaction, listener: () => void): void {
    this.transactions.after(transaction, listener);
  }

  async write({ box }: Box, request: Store.WriteRequest, transaction: Transaction | null): Promise<Store.Repeat[]> {
    await this.ready();
    if (isLargeWrite(request.messages)) return this.writeLarge(box, request, transaction);
    const values = transaction !== null && insertOneValues(box, request);
    if (values) {
      await this.transactions.query(transaction, { text: this.insertOne.text, values }, this.insertOne);
      return [];
    }
    const { args, bodies } = encodeWrite(box, request);
    const repeats =
      transaction === null
        ? await this.query(this.runStatement('write', { ...args, bodies: bodies.toString('base64') }))
        : parse(
            await this.transactions.query(transaction, {
              text: `select ${this.schema}.write($1, $2)`,
              values: [JSON.stringify(args), bodies],
            }),
          );
    return (repeats as [number, string][]).map(([index, originalId]) => ({ index, originalId }));
  }

  async reserved({ box }: Box, repeatKeys: readonly string[]): Promise<Store.Repeat[]> {
    return (await this.query(reservedStatement(this.schema, box, repeatKeys))) as Store.Repeat[];
  }

  async claim(queue: Queue, request: Store.ClaimRequest): Promise<Store.ClaimResult> {
    const results = await this.send(claimScript(this.schema, queue, request));
    const [, answer, , { rows }] = results as unknown as [PgResult, PgResult, PgResult, PgResult];
    return decodeClaim(parse(answer) as ClaimReply, rows, queue.destination);
  }

  async renew(queue: Queue, tokens: readonly string[]): Promise<string[]> {
    return parse(await this.sendReserved(this.runStatement('renew', { ...queue, tokens }))) as string[];
  }

  async settle(queue: Queue, settlements: readonly Store.Settlement[]): Promise<Store.SettleResult> {
    const args = { ...queue, settlements: settlements.map(encodeSettlement) };
    return (await this.query(this.runStatement('settle', args))) as Store.SettleResult;
  }

  async markHandled(queue: Queue, request: Store.MarkRequest, transaction: Transaction | null): Promise<void> {
    const text = markStatement(this.schema, queue, request);
    if (transaction === null) await this.send(script(text));
    else await this.transactions.query(transaction, { text, values: [] });
  }

  async merge(queue: Queue, token: string, merges: readonly Store.Merge[]): Promise<void> {
    const encoded = merges.map((merge) => ({ ...merge, body: Buffer.from(merge.body).toString('hex') }));
    await this.query(this.runStatement('merge', { ...queue, token, merges: encoded }));
  }

  async takePermits({ box }: Box, request: Store.PermitRequest): Promise<Store.Permits> {
    // The pool may be used up by handlers' transactions.
    return parse(await this.sendReserved(this.runStatement('take_permits', { box, ...request }))) as Store.Permits;
  }

  async resign(queue: Queue, consumer: string): Promise<void> {
    await this.query(this.runStatement('resign', { ...queue, consumer }));
  }

  announce({ box }: Box): void {
    this.announcer.announce(box);
  }

  watch({ box }: Box, listener: () => void): () => void {
    return this.announcer.watch(box, listener);
  }

  async stats(box: Box, cap?: number): Promise<Store.BoxStats> {
    const statement = this.runStatement('stats', { ...box, cap });
    if (cap !== undefined) return parse(await this.sendReserved(statement)) as Store.BoxStats;
    return parse(await this.collapseAndSend(box, {}, statement)) as Store.BoxStats;
  }

  async find(box: Box, filter: Store.StoreFilter, page: Store.Page): Promise<FoundMessage[]> {
    return (await this.collapseAndSend(box, filter, new Search(this.schema, box.box, filter).messages(page))).rows.map(
      decodeFound,
    );
  }

  async count(box: Box, filter: Store.StoreFilter): Promise<number> {
    return parse(await this.collapseAndSend(box, filter, new Search(this.schema, box.box, filter).count())) as number;
  }

  change(box: Box, change: Store.Change, filter: Store.StoreFilter, page: Store.Page): Promise<Store.ChangeResult> {
    return changePage(change, filter, page, {
      select: async (narrowed, wanted): Promise<Selection> =>
        parse(
          await this.collapseAndSend(box, narrowed, new Search(this.schema, box.box, narrowed).seqs(wanted)),
        ) as Selection,
      apply: async (seqs, copying): Promise<number> => {
        const statement = this.runStatement(copying ? 'replay_history' : 'change', { ...box, change, seqs });
        return (await this.query(statement, SLOW_QUERY_TIMEOUT_MS)) as number;
      },
    });
  }

  async setPaused({ box }: Box, destination: string | null, paused: boolean): Promise<void> {
    await this.query(this.runStatement('set_paused', { box, destination: destination ?? '', paused }));
  }

  async paused({ box }: Box): Promise<(string | null)[]> {
    const text = `select to_json(array(
      select nullif(destination, '') from ${this.schema}.pauses where box = $1 order by destination))::text`;
    return parse(await this.sendReserved({ text, values: [box] })) as (string | null)[];
  }

  async sweep(box: Box, request: Store.SweepRequest): Promise<Store.SweepResult | null> {
    return (await this.query(this.runStatement('sweep', { ...box, ...request }))) as Store.SweepResult | null;
  }

  async clearBox({ box }: Box): Promise<void> {
    await this.send(clearScript(this.schema, box), SLOW_QUERY_TIMEOUT_MS);
  }

  async heartbeat({ box }: Box, heartbeat: Store.Heartbeat): Promise<void> {
    await this.query(this.runStatement('heartbeat', { box, ...heartbeat }));
  }

  boxes(): Promise<Store.StoredBox[]> {
    return this.monitoring.boxes();
  }

  queues(box: Box, cap: number): Promise<Store.QueueStats[]> {
    return this.monitoring.queues(box, cap);
  }

  scan(box: Box, filter: Store.StoreFilter, request: Store.ScanRequest): Promise<Store.ScanResult> {
    return this.monitoring.scan(box, filter, request);
  }

  heldKeys(box: Box, request: Store.HeldKeysRequest): Promise<Store.HeldKeysResult> {
    return this.monitoring.heldKeys(box, request);
  }

  diagnose(): Promise<Store.Finding[]> {
    return diagnose(this.pool(), this.settings);
  }

  /** @internal Resolves once an open store has migrated or verified its schema through the library's current pool. */
  ready(): Promise<void> | undefined {
    return this.openCount > 0 ? this.pools.prepare() : undefined;
  }

  /**
   * @internal Empties every box after the app has dropped its tables. Stores that are given the same `drop` do this
   * once between them.
   */
  afterDrop(drop: object): Promise<void> {
    // If the store shares the app's schema, its tables were dropped too. They are created again at their next use.
    this.pools.forgetSchema();
    const clear = async (): Promise<void> => {
      // This stays outside the pool, because the app's first write may be holding its last connection.
      const send = (statement: Statement): Promise<PgResult> => this.sendReserved(statement);
      for (const { box } of await new MonitoringQueries(this.schema, send).boxes())
        await send(clearScript(this.schema, box));
    };
    return sharedBy(drop, `clear-${this.settings.schema}`, () => new RunOnce()).run(clear);
  }

  private pool(): PgPool {
    return this.pools.get();
  }

  private ignoreErrorsOf(pool: PgPool): void {
    this.stopIgnoringPoolErrors();
    this.stopIgnoringPoolErrors = ignorePoolErrors(pool);
  }

  private writeLarge(
    box: string,
    request: Store.WriteRequest,
    transaction: Transaction | null,
  ): Promise<Store.Repeat[]> {
    if (transaction !== null) {
      return writeInParts((statement) => this.transactions.query(transaction, statement), this.schema, box, request);
    }
    const { queryTimeoutMs } = this.settings;
    const timeouts = { checkOutMs: queryTimeoutMs, statementMs: Math.max(queryTimeoutMs, SLOW_QUERY_TIMEOUT_MS) };
    return inOwnTransaction(this.pool(), timeouts, (send) => writeInParts(send, this.schema, box, request));
  }

  /** The statement that runs one operation through the `run` procedure, in a transaction of its own. */
  private runStatement(operation: string, args: object): Statement {
    return { text: `call ${this.schema}.run($1, $2, null)`, values: [operation, JSON.stringify(args)] };
  }

  private async sendReserved(statement: Statement): Promise<PgResult> {
    await this.ready();
    return this.reservedConnection.query(statement);
  }

  private async send(statement: Statement, timeoutMs = this.settings.queryTimeoutMs): Promise<PgResult> {
    await this.ready();
    const pool = this.pool();
    // An app may end its pool before the box has drained. The reserved connection still saves the last outcomes.
    return pool.ending ? this.reservedConnection.query(statement) : queryPool(pool, statement, timeoutMs);
  }

  private async query(statement: Statement, timeoutMs?: number): Promise<unknown> {
    return parse(await this.send(statement, timeoutMs));
  }

  /**
   * Runs a read. It first removes the messages that newer ones with their collapse key have replaced, as a claim would,
   * so that the read does not show them as waiting.
   */
  private async collapseAndSend(box: Box, filter: Store.StoreFilter, statement: Statement): Promise<PgResult> {
    if (isAffectedByCollapse(filter)) await this.query(this.runStatement('collapse', box), SLOW_QUERY_TIMEOUT_MS);
    return this.send(statement, SLOW_QUERY_TIMEOUT_MS);
  }
}
