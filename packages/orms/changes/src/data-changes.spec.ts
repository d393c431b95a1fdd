import { expect, test } from '@jest/globals';
import { ConfigurationError, OutboxService, type InboxMessage } from '../../../core/src/index.js';
import { InMemoryOutboxRepository, RecordingPublisher } from '../../../testing/src/index.js';
import { dataChanges, writeSnapshot, type ChangeEvents, type ChangeOf, type SnapshotProgress } from './index.js';

interface Product {
  sku: string;
  cents: number;
  cost?: number;
  at?: Date;
}

const products = dataChanges({ dataType: 'product', id: (product: Product) => product.sku, omit: ['cost'] });
const pen = { sku: 'pen', cents: 100, cost: 40 };

function start() {
  const publisher = new RecordingPublisher();
  const repository = new InMemoryOutboxRepository();
  return { publisher, outbox: new OutboxService<ChangeEvents<'product', Product>>({ repository, publisher }) };
}

test("a row's events have the tenant that its function gives, if any", () => {
  const costed = dataChanges({ dataType: 'product', id: ({ sku }: Product) => sku, tenant: ({ cost }) => cost });
  const inputs = [...costed.created([pen, { sku: 'ink', cents: 1 }]), ...costed.deleted(pen)];
  expect(inputs.map(({ tenant }) => tenant)).toEqual(['40', undefined, '40']);
});

test("a row's events share its key, and say what changed", async () => {
  const { outbox, publisher } = start();
  const inputs = [
    ...products.created(pen),
    ...products.updated({ before: pen, after: { ...pen, cents: 120 } }),
    ...products.updated({ after: pen }),
    ...products.snapshot([pen]),
    ...products.deleted([pen]),
  ];
  await outbox.withTransaction(() => outbox.createMessages(inputs));
  await outbox.flush();
  await outbox.close();
  const shown = { sku: 'pen', cents: 100 };
  expect(
    publisher.messages.map(({ eventType, key, metadata, payload }) => [eventType, key, metadata, payload]),
  ).toEqual(
    (
      [
        ['created', 'create', null, shown],
        ['updated', 'update', shown, { ...shown, cents: 120 }],
        ['updated', 'update', null, shown],
        ['snapshot', 'snapshot', null, shown],
        ['deleted', 'delete', shown, null],
      ] as const
    ).map(([suffix, change, before, after]) => [
      `product.${suffix}`,
      'product:pen',
      { change },
      { dataType: 'product', change, id: 'pen', before, after },
    ]),
  );
});

test('an update that changes nothing visible writes no event, and a new id writes a delete and a create', () => {
  expect(products.updated({ before: pen, after: { ...pen, cost: 1 } })).toEqual([]);
  expect(products.updated({ before: pen, after: { ...pen, sku: 'nib' } })).toMatchObject([
    { eventType: 'product.deleted', aggregateId: 'pen' },
    { eventType: 'product.created', aggregateId: 'nib' },
  ]);
  expect(() => products.updated({ before: pen, after: pen })).toThrow('a copy from before the change');
});

test('rows that share a key are still compacted one by one', () => {
  const lines = dataChanges({ dataType: 'line', id: (line: any) => [line.order, line.n], key: (line) => line.order });
  expect(lines.deleted({ order: 'o', n: 2n })).toMatchObject([
    { key: 'o', metadata: { change: 'delete', 'compaction-key': 'line:["o","2"]' } },
  ]);
});

test("a row's toJSON is honoured, and bad input is refused", () => {
  const row = { ...pen, password: 'secret', toJSON: () => pen };
  expect(products.created(row)[0]?.payload.after).toEqual({ sku: 'pen', cents: 100 });
  expect(() => products.created({ cents: 1 } as Product)).toThrow('the result of id is undefined');
  expect(() => products.created([pen, null as never])).toThrow('rows[1] is null');
  expect(() => dataChanges({ dataType: 'a', id: () => 1, omitt: [] } as never)).toThrow(ConfigurationError);
});

test("a handler's payload narrows by its change", () => {
  const dateOf = ({ payload }: Pick<InboxMessage<ChangeOf<typeof products>>, 'payload'>): string | undefined => {
    // @ts-expect-error It is left out.
    expect(payload.after?.cost).toBeUndefined();
    return payload.change === 'delete' ? payload.before.at : payload.after.at;
  };
  const [input] = products.deleted({ ...pen, at: new Date(0) });
  expect(dateOf(JSON.parse(JSON.stringify(input)))).toBe('1970-01-01T00:00:00.000Z');
});

test('a snapshot stops, resumes from its cursor, and repeats a page that met a conflict', async () => {
  const { outbox } = start();
  const table = ['a', 'b', 'c', 'd', 'e'].map((sku) => ({ sku, cents: 1 }));
  const failures = [Object.assign(new Error('deadlock'), { code: '40P01' })];
  const page = async ({ after = '', limit }: { after: string | undefined; limit: number }) => {
    if (after === 'd' && failures[0]) throw failures.pop()!;
    const rows = table.filter(({ sku }) => sku > after).slice(0, limit);
    return { rows, next: rows.at(-1)?.sku };
  };
  const source = { changes: products, page };
  const stop = new AbortController();
  const first = await writeSnapshot(outbox, source, {
    pageSize: 2,
    signal: stop.signal,
    onProgress: () => stop.abort(),
  });
  expect(first).toEqual({ rows: 2, cursor: 'b', done: false });
  const seen: SnapshotProgress<string>[] = [];
  await writeSnapshot(outbox, source, { pageSize: 2, after: first.cursor, onProgress: (now) => seen.push(now) });
  expect(seen.map(Object.values)).toEqual([
    [2, 'd', false],
    [3, 'e', false],
    [3, 'e', true],
  ]);
  expect((await outbox.find()).map(({ aggregateId }) => aggregateId)).toEqual(['a', 'b', 'c', 'd', 'e']);
  const stuck = { changes: products, page: async () => ({ rows: [], next: 1 }) };
  await expect(writeSnapshot(outbox, stuck)).rejects.toThrow('has not moved');
  await outbox.close();
});

test('a snapshot is refused inside a transaction, whose rollback would leave a saved cursor past lost rows', async () => {
  const { outbox } = start();
  const seen: unknown[] = [];
  const source = { changes: products, page: async () => ({ rows: [pen], next: undefined }) };
  const snapshot = () => writeSnapshot(outbox, source, { onProgress: (now) => seen.push(now) });
  await expect(outbox.withTransaction(snapshot)).rejects.toThrow(/inside a transaction.*transactional: false/);
  expect([seen, await outbox.find()]).toEqual([[], []]);
  await outbox.close();
});
