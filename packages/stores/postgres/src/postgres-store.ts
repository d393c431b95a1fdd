import type { Logger, MessageStore, Store } from '../../../core/src/index.js';
import {
  Announcer,
  changePage,
  CurrentPool,
  defaultLogger,
  ignore,
  isLargeWrite,
  Opening,
  seesCollapse,
  sharedBy,
  SLOW_QUERY_TIMEOUT_MS,
  within,
  type AnnouncementChannel,
  type Box,
  type Capabilities,
  type FoundMessage,
  type Queue,
  type Selection,
  type TransactionOptions,
} from '../../../kit/src/internal.js';
import { queryPool } from './connection/connect.js';
import { guardPool } from './connection/failures.js';
import type { PgPool, PgResult } from './connection/pg-shapes.js';
import { PreparedStatement } from './connection/prepared.js';
import { testPgHooks } from './connection/self-test.js';
import { Session } from './connection/session.js';
import { Transactions, type PgSeam } from './connection/transactions.js';
import { diagnose } from './doctor/diagnose.js';
import { inOwnTransaction, writeInParts } from './large-write.js';
import { readPostgresOptions, type PostgresOptions, type PostgresSettings } from './options.js';
import { Overseer } from './overseer.js';
import { prepareSchema } from './schema.js';
import { clearScript } from './sql/clear.js';
import { decodeClaim, decodeFound, parse, type ClaimAnswer } from './sql/decode.js';
import { claimScript, encodeSettlement, encodeWrite, markStatement, script } from './sql/encode.js';
import { insertOne, valuesOfOne } from './sql/insert-one.js';
import { quoted } from './sql/migrations/index.js';
import { announcedIn, LISTEN, notify } from './sql/notify.js';
import { reservedStatement } from './sql/reserved.js';
import { Search, type Statement } from './sql/search.js';

/** The store behind every repository that reaches PostgreSQL through `pg`. */
export class PostgresStore<Transaction> implements MessageStore<Transaction> {
  readonly capabilities: Capabilities = { transactions: true, announcements: true };
  readonly transactionScope: object;
  private readonly settings: PostgresSettings;
  private readonly schema: string;
  private readonly transactions: Transactions<Transaction>;
  private readonly insertOne: PreparedStatement;
  private readonly session: Session;
  private readonly announcer: Announcer;
  private readonly overseer: Overseer;
  private unguard = ignore;
  private logger = defaultLogger;
  private readonly pools: CurrentPool<PgPool>;
  private opens = 0;

  /** @internal */
  constructor(
    private readonly seam: PgSeam<Transaction>,
    options?: PostgresOptions,
  ) {
    this.settings = readPostgresOptions(options);
    const { schema, listen, queryTimeoutMs } = this.settings;
    this.schema = quoted(schema);
    this.transactionScope = seam.scope;
    this.transactions = new Transactions(seam, queryTimeoutMs);
    this.pools = new CurrentPool({
      find: (): PgPool => seam.pool(),
      prepare: async (pool): Promise<void> => {
        await testPgHooks(pool, queryTimeoutMs, this.logger);
        await prepareSchema(pool, this.settings, this.logger);
      },
      replaced: (pool): void => {
        if (this.opens > 0) this.guard(pool);
        this.session.reconnect();
      },
    });
    this.insertOne = new PreparedStatement(insertOne(this.schema));
    this.session = new Session(() => this.pool(), queryTimeoutMs, {
      notified: (payload): void => {
        const text = announcedIn(schema, payload);
        if (text !== undefined) this.announcer.heard(text);
      },
      lost: (): void => {
        this.announcer.lost();
      },
    });
    this.overseer = new Overseer(this.schema, (statement) => this.send(statement));
    const channel: AnnouncementChannel = {
      name: 'LISTEN',
      // Taking a pooled connection would push claims onto one that has no plans yet, and could meet the pool's end.
      send: async (texts) => {
        const statement = notify(schema, texts);
        return this.session.connected
          ? this.session.query(statement)
          : queryPool(this.pool(), statement, queryTimeoutMs);
      },
      listen: () => this.session.query(LISTEN),
      logger: () => this.logger,
    };
    this.announcer = new Announcer(listen ? channel : undefined);
  }

  async open(logger: Logger): Promise<void> {
    // This throws if the library has no pool, where an open store would go on with the last one.
    this.seam.pool();
    if (this.opens === 0) this.logger = logger;
    await this.pools.prepare();
    if (++this.opens === 1) this.guard(this.pool());
  }

  async close(): Promise<void> {
    this.opens = Math.max(this.opens - 1, 0);
    if (this.opens > 0) return;
    this.pools.forgetSchema();
    const { unguard } = this;
    this.unguard = ignore;
    await within(1000, this.announcer.close(), ignore);
    await within(1000, this.session.close(), ignore);
    unguard();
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
    const values = transaction !== null && valuesOfOne(box, request);
    if (values) {
      await this.transactions.query(transaction, { text: this.insertOne.text, values }, this.insertOne);
      return [];
    }
    const { args, bodies } = encodeWrite(box, request);
    const repeats =
      transaction === null
        ? await this.query(this.call('write', { ...args, bodies: bodies.toString('base64') }))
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
    return decodeClaim(parse(answer) as ClaimAnswer, rows, queue.destination);
  }

  async renew(queue: Queue, tokens: readonly string[]): Promise<string[]> {
    return parse(await this.sendReserved(this.call('renew', { ...queue, tokens }))) as string[];
  }

  async settle(queue: Queue, settlements: readonly Store.Settlement[]): Promise<Store.SettleResult> {
    const args = { ...queue, settlements: settlements.map(encodeSettlement) };
    return (await this.query(this.call('settle', args))) as Store.SettleResult;
  }

  async markHandled(queue: Queue, request: Store.MarkRequest, transaction: Transaction | null): Promise<void> {
    const text = markStatement(this.schema, queue, request);
    if (transaction === null) await this.send(script(text));
    else await this.transactions.query(transaction, { text, values: [] });
  }

  async merge(queue: Queue, token: string, merges: readonly Store.Merge[]): Promise<void> {
    const encoded = merges.map((merge) => ({ ...merge, body: Buffer.from(merge.body).toString('hex') }));
    await this.query(this.call('merge', { ...queue, token, merges: encoded }));
  }

  async resign(queue: Queue, consumer: string): Promise<void> {
    await this.query(this.call('resign', { ...queue, consumer }));
  }

  announce({ box }: Box): void {
    this.announcer.announce(box);
  }

  watch({ box }: Box, listener: () => void): () => void {
    return this.announcer.watch(box, listener);
  }

  async stats(box: Box, cap?: number): Promise<Store.BoxStats> {
    const statement = this.call('stats', { ...box, cap });
    if (cap !== undefined) return parse(await this.sendReserved(statement)) as Store.BoxStats;
    return parse(await this.read(box, {}, statement)) as Store.BoxStats;
  }

  async find(box: Box, filter: Store.StoreFilter, page: Store.Page): Promise<FoundMessage[]> {
    return (await this.read(box, filter, new Search(this.schema, box.box, filter).messages(page))).rows.map(
      decodeFound,
    );
  }

  async count(box: Box, filter: Store.StoreFilter): Promise<number> {
    return parse(await this.read(box, filter, new Search(this.schema, box.box, filter).count())) as number;
  }

  change(box: Box, change: Store.Change, filter: Store.StoreFilter, page: Store.Page): Promise<Store.ChangeResult> {
    return changePage(change, filter, page, {
      select: async (narrowed, wanted): Promise<Selection> =>
        parse(await this.read(box, narrowed, new Search(this.schema, box.box, narrowed).seqs(wanted))) as Selection,
      apply: async (seqs, copying): Promise<number> => {
        const statement = this.call(copying ? 'replay_history' : 'change', { ...box, change, seqs });
        return (await this.query(statement, SLOW_QUERY_TIMEOUT_MS)) as number;
      },
    });
  }

  async setPaused({ box }: Box, destination: string | null, paused: boolean): Promise<void> {
    await this.query(this.call('set_paused', { box, destination: destination ?? '', paused }));
  }

  async paused({ box }: Box): Promise<(string | null)[]> {
    const text = `select to_json(array(
      select nullif(destination, '') from ${this.schema}.pauses where box = $1 order by destination))::text`;
    return parse(await this.sendReserved({ text, values: [box] })) as (string | null)[];
  }

  async sweep(box: Box, request: Store.SweepRequest): Promise<Store.SweepResult | null> {
    return (await this.query(this.call('sweep', { ...box, ...request }))) as Store.SweepResult | null;
  }

  async clearBox({ box }: Box): Promise<void> {
    await this.send(clearScript(this.schema, box), SLOW_QUERY_TIMEOUT_MS);
  }

  async heartbeat({ box }: Box, heartbeat: Store.Heartbeat): Promise<void> {
    await this.query(this.call('heartbeat', { box, ...heartbeat }));
  }

  boxes(): Promise<Store.StoredBox[]> {
    return this.overseer.boxes();
  }

  queues(box: Box, cap: number): Promise<Store.QueueStats[]> {
    return this.overseer.queues(box, cap);
  }

  scan(box: Box, filter: Store.StoreFilter, request: Store.ScanRequest): Promise<Store.ScanResult> {
    return this.overseer.scan(box, filter, request);
  }

  heldKeys(box: Box, request: Store.HeldKeysRequest): Promise<Store.HeldKeysResult> {
    return this.overseer.heldKeys(box, request);
  }

  diagnose(): Promise<Store.Finding[]> {
    return diagnose(this.pool(), this.settings);
  }

  /** @internal Resolves once an open store has found its schema through the library's current pool. */
  ready(): Promise<void> | undefined {
    return this.opens > 0 ? this.pools.prepare() : undefined;
  }

  /** @internal Empties every box, once for all the stores that are told of this drop of the app's tables. */
  afterDrop(drop: object): Promise<void> {
    // In the app's own schema the tables are gone too, and are made again at their next use.
    this.pools.forgetSchema();
    const clear = async (): Promise<void> => {
      // Outside the pool, whose last connection the first write may be holding.
      const send = (statement: Statement): Promise<PgResult> => this.sendReserved(statement);
      for (const { box } of await new Overseer(this.schema, send).boxes()) await send(clearScript(this.schema, box));
    };
    return sharedBy(drop, `clear-${this.settings.schema}`, () => new Opening(clear)).run();
  }

  private pool(): PgPool {
    return this.pools.get();
  }

  private guard(pool: PgPool): void {
    this.unguard();
    this.unguard = guardPool(pool);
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

  private call(operation: string, args: object): Statement {
    return { text: `call ${this.schema}.run($1, $2, null)`, values: [operation, JSON.stringify(args)] };
  }

  private async sendReserved(statement: Statement): Promise<PgResult> {
    await this.ready();
    return this.session.query(statement);
  }

  private async send(statement: Statement, timeoutMs = this.settings.queryTimeoutMs): Promise<PgResult> {
    await this.ready();
    const pool = this.pool();
    // An app may end its pool before our drain is over; the last outcomes are still saved.
    return pool.ending ? this.session.query(statement) : queryPool(pool, statement, timeoutMs);
  }

  private async query(statement: Statement, timeoutMs?: number): Promise<unknown> {
    return parse(await this.send(statement, timeoutMs));
  }

  /** Messages that newer ones have replaced are taken out first, so that they show where a claim would put them. */
  private async read(box: Box, filter: Store.StoreFilter, statement: Statement): Promise<PgResult> {
    if (seesCollapse(filter)) await this.query(this.call('collapse', box), SLOW_QUERY_TIMEOUT_MS);
    return this.send(statement, SLOW_QUERY_TIMEOUT_MS);
  }
}
