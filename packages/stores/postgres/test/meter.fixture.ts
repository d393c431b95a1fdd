import { randomUUID } from 'node:crypto';
import type { Store } from 'event-forge/core';
import { migrationSql } from 'event-forge/postgres';
import pg from 'pg';
import { createTestDatabase, type TestDatabase } from '../../../../libs/test-support/src/index.js';
import type { PgResult } from '../src/connection/pg-shapes.js';
import { FloorWatch } from '../src/floor-watch.js';
import { decodeClaim, parse, type ClaimReply } from '../src/sql/decode.js';
import { claimScript } from '../src/sql/encode-claim.js';
import { encodeSettlement, encodeWrite, markStatement } from '../src/sql/encode.js';
import { jsonLiteral } from '../src/sql/statements.js';

const SCHEMA = 'event_forge';

/** The shortest delay for which a message is stored as scheduled. It is over before the next statement. */
export const MICROSECOND = 0.001;

/** What the server has read: rows and index entries, and pages of tables and indexes. */
export interface Cost {
  rows: number;
  buffers: number;
}

/** A database of its own, and one connection that counts what its statements read from the store's tables. */
export class Meter {
  private readonly total: Cost = { rows: 0, buffers: 0 };
  private readonly others: pg.Client[] = [];

  private constructor(
    readonly database: TestDatabase,
    readonly client: pg.Client,
    private readonly counters: string,
  ) {}

  static async open(serverUrl?: string): Promise<Meter> {
    const database = await createTestDatabase(serverUrl);
    const client = new pg.Client(database.url);
    await client.connect();
    await client.query(migrationSql());
    const { rows } = await client.query(
      `select array_agg(oid)::text as oids from pg_class where relnamespace = '${SCHEMA}'::regnamespace`,
    );
    const counters = `select sum(pg_stat_get_xact_tuples_returned(r)), sum(pg_stat_get_xact_blocks_fetched(r))
      from unnest('${rows[0].oids}'::oid[]) r`;
    return new Meter(database, client, counters);
  }

  async close(): Promise<void> {
    for (const client of [...this.others, this.client]) await client.end();
    await this.database.drop();
  }

  /** Begins a transaction on another connection, and runs some SQL in it. It keeps its snapshot until it ends. */
  async begin(sql = 'select 1'): Promise<pg.Client> {
    const client = new pg.Client(this.database.url);
    this.others.push(client);
    await client.connect();
    await client.query(`begin isolation level repeatable read; ${sql}`);
    return client;
  }

  /** The server resets its counters only between round trips, so they are read at both ends of this one. */
  async send(sql: string): Promise<PgResult[]> {
    const text = `${this.counters}; commit; ${sql}; ${this.counters}`;
    const results = (await this.client.query({ text, rowMode: 'array' })) as unknown as PgResult[];
    const gained = (column: number) =>
      Number(results.at(-1)?.rows[0]?.[column]) - Number(results[0]?.rows[0]?.[column]);
    this.total.rows += gained(0);
    this.total.buffers += gained(1);
    return results.slice(2, -1);
  }

  /** The cost for each message of some work, which resolves to the number of messages that it delivered. */
  async perMessage(work: () => Promise<number>): Promise<Cost> {
    const { rows, buffers } = this.total;
    const messages = await work();
    return { rows: (this.total.rows - rows) / messages, buffers: (this.total.buffers - buffers) / messages };
  }
}

/** How a queue is used. */
export interface Usage {
  /** The options of the message with this number. */
  readonly message?: (n: number) => Partial<Store.NewMessage>;
  readonly box?: Partial<Store.Box>;
  /** The queue is an inbox, whose handler marks each message. */
  readonly inbox?: boolean;
  /** The first attempt at each message fails. */
  readonly failsOnce?: boolean;
}

const PLAIN: Omit<Store.NewMessage, 'id'> = {
  eventType: 'order.placed',
  destinations: ['default'],
  key: null,
  aggregateType: null,
  aggregateId: null,
  source: null,
  messageId: null,
  idempotencyKey: null,
  collapseKey: null,
  repeatKey: null,
  priority: 0,
  maxRetries: null,
  metadata: null,
  contentType: 'application/json',
  schemaVersion: null,
  scheduledAt: null,
  delayMs: null,
  createdAt: null,
  body: Buffer.from('1'),
};

/** A new queue, and a dispatcher for it that passes its scan position on, and sends the store's SQL through a meter. */
export class MeteredQueue {
  readonly queue: Store.Queue;
  private readonly floors = new FloorWatch();
  private written = 0;
  private hints: Pick<Store.ClaimRequest, 'after' | 'tenantTurn'> = {};

  constructor(
    private readonly meter: Meter,
    private readonly usage: Usage,
  ) {
    this.queue = {
      box: `${usage.inbox ? 'inbox' : 'outbox'}:${randomUUID()}`,
      destination: 'default',
      leaseMs: 60_000,
      maxRetries: 1,
      keepHistory: false,
      deadLettersHoldKey: true,
      ...usage.box,
    };
  }

  /** The SQL that writes some messages. */
  writeSql(count: number, options: Partial<Store.NewMessage> = {}): string {
    const messages = Array.from({ length: count }, () => ({
      ...PLAIN,
      id: randomUUID(),
      ...this.usage.message?.(this.written++),
      ...options,
    }));
    const request = { messages, repeatWindowMs: 60_000, onRepeat: 'skip', lockKeys: false } as const;
    const { args, bodies } = encodeWrite(this.queue.box, request);
    return `select ${SCHEMA}.write(${jsonLiteral(args)}, decode('${bodies.toString('hex')}', 'hex'))`;
  }

  async write(count: number, options?: Partial<Store.NewMessage>): Promise<void> {
    await this.meter.send(this.writeSql(count, options));
  }

  /** Writes a batch and delivers as many messages, for some rounds. It resolves to the number delivered. */
  async work(rounds: number, batch: number): Promise<number> {
    for (let round = 0; round < rounds; round++) {
      await this.write(batch);
      for (let left = batch; left > 0;) {
        const claimed = await this.claim({ limit: left });
        if (!claimed.token && !claimed.more) throw new Error(`${left} messages could not be claimed.`);
        left -= await this.deliver(claimed);
      }
    }
    return rounds * batch;
  }

  async claim(given: Partial<Store.ClaimRequest> = {}): Promise<Store.ClaimResult> {
    const types = this.usage.inbox ? [{ pattern: PLAIN.eventType, source: null }] : undefined;
    const request = { limit: 10, maxBytes: 2 ** 24, retries: true, types, ...this.hints, ...given };
    const results = await this.meter.send(claimScript(SCHEMA, this.floors.forClaim(this.queue), request).text);
    const [, answer, , { rows }] = results as [PgResult, PgResult, PgResult, PgResult];
    const { hasFloors, ...reply } = parse(answer) as ClaimReply;
    this.floors.claimed(this.queue, hasFloors);
    const claimed = decodeClaim(reply, rows, this.queue.destination);
    this.hints = { after: claimed.position, tenantTurn: claimed.tenantTurn ?? this.hints.tenantTurn };
    return claimed;
  }

  /** Resolves to the number of messages that have left the queue. */
  async deliver({ token, messages }: Store.ClaimResult): Promise<number> {
    if (!token) return 0;
    const { inbox, failsOnce } = this.usage;
    const outcomes = messages.map(({ seq, attempts }): Store.Outcome => {
      if (failsOnce && attempts === 0) return { seq, kind: 'retry', delayMs: 0, errors: [] };
      return { seq, kind: inbox ? 'marked' : 'done' };
    });
    const marks = outcomes
      .filter(({ kind }) => kind === 'marked')
      .map(({ seq }) => ({ token, handler: 'bill', messages: [{ seq, handlers: ['bill'], last: true }] }));
    if (marks.length > 0) await this.meter.send(marks.map((mark) => markStatement(SCHEMA, this.queue, mark)).join(';'));
    await this.settle(token, outcomes);
    return outcomes.filter(({ kind }) => kind !== 'retry').length;
  }

  async settle(token: string, outcomes: readonly Store.Outcome[]): Promise<void> {
    const args = { ...this.floors.forSettle(this.queue), settlements: [encodeSettlement({ token, outcomes })] };
    const [answer] = await this.meter.send(`select ${SCHEMA}.settle(${jsonLiteral(args)})::text`);
    const { rewindTo } = parse(answer!) as Store.SettleResult;
    if (rewindTo !== null) this.hints = { ...this.hints, after: Math.min(this.hints.after ?? 0, rewindTo - 1) };
  }
}
