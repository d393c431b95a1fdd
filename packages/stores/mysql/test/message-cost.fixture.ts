import assert from 'node:assert/strict';
import type { Pool, RowDataPacket } from 'mysql2/promise';
import type { Store } from '../../../core/src/index.js';
import { DONE, MARKED, RETRY_NOW, type TestClaim, type TestQueue } from '../../../testing/src/internal.js';

/** One way to use a queue. */
export interface Usage {
  /** The options of the message with this number. */
  readonly fields?: (index: number) => Partial<Store.NewMessage>;
  readonly keepHistory?: boolean;
  /** Each message fails at its first attempt. */
  readonly retried?: boolean;
  /** Each message is marked as handled, as an inbox does. */
  readonly marked?: boolean;
  readonly request?: Partial<Store.ClaimRequest>;
}

export const USAGES = {
  'no options': {},
  'a key of its own': { fields: (index) => ({ key: `k${index}` }) },
  'a much used key': { fields: () => ({ key: 'k' }) },
  'a priority above zero': { fields: () => ({ priority: 1 }) },
  'a priority below zero': { fields: () => ({ priority: -1 }) },
  'a key and a priority below zero': { fields: (index) => ({ key: `k${index}`, priority: -1 }) },
  'a tenant of its own': { fields: (index) => ({ tenant: `t${index}` }) },
  'one of three tenants': { fields: (index) => ({ tenant: `t${index % 3}` }) },
  'a delay': { fields: () => ({ delayMs: 1 }) },
  'a retry': { retried: true },
  'a collapse key': { fields: (index) => ({ collapseKey: `c${index}` }) },
  'an idempotency key': { fields: (index) => ({ idempotencyKey: `i${index}`, repeatKey: `i${index}` }) },
  'a history': { keepHistory: true },
  'a handler': { marked: true, request: { types: [{ pattern: 'test.event', source: null }] } },
  'a handler and a history': { marked: true, keepHistory: true },
} satisfies Record<string, Usage>;

/** The messages that are written and delivered in each measurement. */
const BATCH = 10;

/** Writes and delivers messages as a service does, passing each claim's position and turn on to the next. */
export class Traffic {
  private written = 0;
  private after = 0;
  private tenantTurn: string | undefined;
  private readonly q: TestQueue;

  constructor(
    q: TestQueue,
    private readonly usage: Usage,
  ) {
    this.q = q.with({ keepHistory: usage.keepHistory ?? false });
  }

  async write(count: number): Promise<void> {
    const indexes = Array.from({ length: count }, () => this.written++);
    await this.q.write(indexes.map((index) => ({ id: `m${index}`, ...this.usage.fields?.(index) })));
    await this.q.run.pass(1);
  }

  async deliver(count: number): Promise<void> {
    if (this.usage.retried) await this.settle(await this.claim(count), RETRY_NOW);
    const claim = await this.claim(count);
    if (this.usage.marked) await claim.mark(claim.ids, { last: true });
    await this.settle(claim, this.usage.marked ? MARKED : DONE);
  }

  /** What it costs to write and deliver one message. */
  async cost(pool: Pool): Promise<Cost> {
    const { pages, rows } = await costOf(pool, async () => {
      await this.write(BATCH);
      await this.deliver(BATCH);
    });
    return { pages: pages / BATCH, rows: rows / BATCH };
  }

  /** Claims from where the last claim stopped, and expects nothing. */
  async poll(): Promise<void> {
    await this.claim(BATCH, 0);
  }

  private async claim(limit: number, expected = limit): Promise<TestClaim> {
    const { after, tenantTurn } = this;
    const claim = await this.q.claim({ ...this.usage.request, limit, after, tenantTurn, patient: true });
    assert.equal(claim.ids.length, expected);
    this.after = claim.result.position;
    this.tenantTurn = claim.result.tenantTurn;
    return claim;
  }

  private async settle(claim: TestClaim, outcome: Parameters<TestClaim['settleAll']>[0]): Promise<void> {
    const { rewindTo } = await claim.settleAll(outcome);
    if (rewindTo !== null) this.after = Math.min(this.after, rewindTo - 1);
  }
}

export interface Cost {
  /** The requests to InnoDB's buffer pool. They include those for rows that it fetches ahead or finds deleted. */
  readonly pages: number;
  /** The rows that the server reads. They show a scan of an index that has only a few pages. */
  readonly rows: number;
}

async function readCounters(pool: Pool): Promise<Cost> {
  const [counters] = await pool.query<RowDataPacket[]>(`show global status where variable_name in
    ('Innodb_buffer_pool_read_requests', 'Handler_read_key', 'Handler_read_next', 'Handler_read_prev')`);
  const sum = (prefix: string): number =>
    counters.reduce((total, row) => total + (String(row.Variable_name).startsWith(prefix) ? Number(row.Value) : 0), 0);
  return { pages: sum('Innodb'), rows: sum('Handler') };
}

/**
 * The least that `work` costs in three runs, which leaves out what is done only once, such as splitting a page. The
 * counters are the whole server's, so nothing else may run on it.
 */
export async function costOf(pool: Pool, work: () => Promise<unknown>): Promise<Cost> {
  let [pages, rows] = [Infinity, Infinity];
  for (let run = 0; run < 3; run++) {
    const before = await readCounters(pool);
    await work();
    const after = await readCounters(pool);
    pages = Math.min(pages, after.pages - before.pages);
    rows = Math.min(rows, after.rows - before.rows);
  }
  return { pages, rows };
}
