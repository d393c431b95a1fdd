import { existsSync, readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from '@jest/globals';
import type { Database } from 'better-sqlite3';
import { describeIf } from '../../../../libs/test-support/src/index.js';
import { DONE, TestRun } from '../../../testing/src/internal.js';
import { INDEXES, type Query, type Table } from '../../portable/src/internal.js';
import { quiet, useBoxes } from '../test/boxes.fixture.js';
import { SqliteOutboxRepository } from './index.js';
import { SqlReader } from './sql-reader.js';

const { newFile, boxesOn } = useBoxes();
const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const IO = '/proc/thread-self/io';

/** Every prefix of every index, alone and with each of its values as a list, with and without a limit. */
function everyQuery(): Query[] {
  return Object.entries(INDEXES).flatMap(([table, indexes]) =>
    Object.entries<readonly string[]>(indexes).flatMap(([index, fields]) =>
      range(fields.length).flatMap((last) =>
        range(last + 2).flatMap((listAt) =>
          [undefined, 10].map((limit) => {
            const prefix = range(last + 1).map((position) => (position === listAt ? ['a', 'b'] : 'a'));
            return {
              table: table as Table,
              index,
              prefix,
              limit,
              above: last + 1 < fields.length ? 0 : undefined,
            } as Query;
          }),
        ),
      ),
    ),
  );
}

it('every query searches its index by all of its prefix, and only a merge sorts', async () => {
  const { db, outbox } = boxesOn(newFile().connect());
  await outbox.open();
  for (const query of everyQuery()) {
    const explaining = {
      prepare: (sql: string) => db.prepare(`explain query plan ${sql}`),
    } as unknown as Database;
    const plan = (new SqlReader(explaining, 'event_forge_').select(query) as unknown as { detail: string }[]).map(
      ({ detail }) => detail,
    );
    const search = plan.find((line) => line.includes(`INDEX event_forge_${query.table}_${query.index} (`)) ?? '';
    const isMerge = query.limit !== undefined && query.prefix.some((value) => Array.isArray(value));
    expect({
      query,
      equalities: search.replace(' AND rowid=?', '').split('=?').length - 1,
      scans: plan.filter((line) => line.startsWith('SCAN') && !line.includes('json_each')),
      sorts: !isMerge && plan.some((line) => line.includes('TEMP B-TREE')),
    }).toEqual({ query, equalities: query.prefix.length, scans: [], sorts: false });
  }
});

/** How often SQLite reads the file for a round of work, with nothing in its cache. */
async function readsWith(backlog: number): Promise<number> {
  const db = await quiet(newFile().connect());
  const reads = () => Number(/syscr: (\d+)/.exec(readFileSync(IO, 'utf8'))?.[1]);
  let count = 0;
  return TestRun.run({ store: new SqliteOutboxRepository(db) }, async (run) => {
    const q = run.newQueue();
    // These statistics say that the tables are empty.
    db.exec('analyze');
    const draft = (n: number) => ({
      id: `m${n}`,
      key: `k${n}`,
      tenant: `t${n % 3}`,
      eventType: `e${n % 2}`,
      repeatKey: `r${n}`,
    });
    await q.write(range(backlog).map(draft));
    db.pragma('wal_checkpoint(truncate)');
    db.pragma('shrink_memory');
    const before = reads();
    await q.write([draft(backlog)]);
    const claim = await q.claim({ limit: 10 });
    expect(claim.ids).toHaveLength(10);
    await claim.renew();
    await claim.settle(Object.fromEntries(claim.ids.map((id) => [id, DONE])));
    await q.store.stats(q.queue, 10);
    count = reads() - before;
  }).then(() => count);
}

describeIf(existsSync(IO), 'Linux', 'where reads can be counted', () => {
  it('a write, a claim and a settle read about as many pages under fifty times the backlog', async () => {
    const [small, large] = [await readsWith(400), await readsWith(20_000)];
    expect(small).toBeGreaterThan(10);
    expect(large).toBeLessThan(small * 2);
  });
});

it('a long search lets other work run before it ends', async () => {
  await TestRun.run({ store: new SqliteOutboxRepository(await quiet(newFile().connect())) }, async (run) => {
    const q = run.newQueue();
    await q.write(range(3000).map((n) => `m${n}`));
    const counting = q.store.count(q.queue, { eventType: 'none*' });
    expect(await Promise.race([nextTurn('other work'), counting])).toBe('other work');
    await counting;
  });
});
