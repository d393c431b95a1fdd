import { describe, expect, test } from '@jest/globals';
import type { EntityManager } from 'typeorm';
import { until } from '../../../../../libs/test-support/src/index.js';
import { Boxes } from '../../../../stores/postgres/test/boxes.fixture.js';
import { writeSnapshot } from '../../../changes/src/index.js';
import { Card, Cart, Item, noted, openShop, Product, Reading } from '../../test/shop.fixture.js';
import { entitySnapshot, pendingEvents } from '../index.js';

const boxes = new Boxes();
const pen = { sku: 'pen', cents: 100, notes: '', size: { width: 1 }, deletedAt: null };

const someoneWaits = () =>
  until(async () => {
    const waiting = "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
    return (await boxes.sql(waiting)).length > 0;
  });

describe('@EmitChanges', () => {
  test('events show whole rows, without what is left out', async () => {
    const { manager, written } = await openShop(boxes);
    await manager.save(Product, { sku: 'pen' });
    await manager.save(Product, { sku: 'pen', cents: 100 });
    await manager.save(Product, { sku: 'pen', cost: 7, secret: 'x' });
    await manager.save(Product, { sku: 'pen', cents: 120 }, { listeners: false });
    await manager.softRemove(Product, { sku: 'pen' });
    await manager.recover(Product, { sku: 'pen' });
    await manager.remove(await manager.findOneByOrFail(Product, { sku: 'pen' }));
    const messages = await written();
    const dear = { ...pen, cents: 120 };
    expect(messages.map(({ eventType, payload }) => [eventType, payload.before, payload.after])).toEqual([
      ['product.created', null, pen],
      ['product.updated', pen, dear],
      ['product.deleted', dear, null],
      ['product.created', null, dear],
      ['product.deleted', dear, null],
    ]);
    expect(messages[2]).toMatchObject({ key: 'product:pen', metadata: { change: 'delete' }, schemaVersion: '3' });
  });

  test('rows that a relation adds, adopts, orphans or removes have events too', async () => {
    const { manager, written } = await openShop(boxes);
    const loose = await manager.save(new Item());
    const cart = await manager.save(Object.assign(new Cart(), { items: [new Item()] }));
    await manager.save(Object.assign(cart, { items: [loose] }));
    await manager.remove(cart);
    const inCart = { cart: { id: 1 } };
    expect((await written()).map(({ payload }) => [payload.before, payload.after])).toEqual([
      [null, { id: 1, cart: null }],
      [null, { id: 2, ...inCart }],
      [
        { id: 1, cart: null },
        { id: 1, ...inCart },
      ],
      [{ id: 2, ...inCart }, null],
      [{ id: 1, ...inCart }, null],
    ]);
  });

  test("of concurrent saves, each one's before is the last one's after", async () => {
    const { manager, written } = await openShop(boxes);
    await manager.save(Product, { sku: 'pen' });
    await Promise.all([1, 2, 3, 4, 5, 6].map((cents) => manager.save(Product, { sku: 'pen', cents })));
    const payloads = (await written()).map(({ payload }) => payload);
    expect(payloads).toHaveLength(7);
    expect(payloads.slice(1).map(({ before }) => before)).toEqual(payloads.slice(0, -1).map(({ after }) => after));
  });

  test('subclasses in one table share the data type, and a transformed key finds its row', async () => {
    const { manager, written } = await openShop(boxes);
    const card = await manager.save(Object.assign(new Card(), { id: 9007199254740993n, last4: '1111' }));
    await manager.save(Object.assign(card, { last4: '2222' }));
    await manager.remove(card);
    expect(await written()).toMatchObject([
      { key: 'method:9007199254740993', payload: { after: { id: '9007199254740993', last4: '1111', type: 'Card' } } },
      { payload: { before: { last4: '1111' }, after: { last4: '2222' } } },
      { eventType: 'method.deleted' },
    ]);
  });

  test('a column that does not exist cannot be left out', async () => {
    const { source } = await openShop(boxes);
    expect(() => entitySnapshot(source, Product, { dataType: 'a', omit: ['costs'] })).toThrow('names "costs"');
  });

  test('the calls that the docs list as bypassing write no event', async () => {
    const { source, manager, written } = await openShop(boxes);
    const cart = await manager.save(Object.assign(new Cart(), { items: [new Item(), new Item()] }));
    await written();
    const heard: any[] = [];
    const hear = (event: any) => {
      if (event.metadata.target !== Cart) heard.push(event);
    };
    source.subscribers.push({
      afterInsert: hear,
      afterUpdate: hear,
      afterRemove: hear,
      afterSoftRemove: hear,
      afterRecover: hear,
    });
    const product = noted(Object.assign(new Product(), { sku: 'pen' }), 'kept');
    const where = { sku: 'pen' };
    const builder = (on: EntityManager) => on.createQueryBuilder();
    const state = () => boxes.sql('select p::text from product p union all select i::text from item i order by 1');
    const counts: number[] = [];
    for (const call of [
      (on) => on.insert(Product, product),
      (on) => on.update(Product, where, { cents: 1 }),
      (on) => on.upsert(Product, { ...where, cents: 2 }, ['sku']),
      (on) => on.increment(Product, where, 'cents', 5),
      (on) => on.decrement(Product, where, 'cents', 1),
      (on) => on.softDelete(Product, where),
      (on) => on.restore(Product, where),
      (on) => on.delete(Product, where),
      (on) =>
        builder(on)
          .insert()
          .into(Product)
          .values({ ...where })
          .execute(),
      (on) => builder(on).update(Product).set({ cents: 9 }).where(where).execute(),
      (on) => builder(on).delete().from(Product).where(where).execute(),
      (on) => builder(on).relation(Item, 'cart').of(1).set(null),
      (on) => on.query("insert into product (sku) values ('raw')"),
      (on) => on.clear(Product),
      (on) => on.remove(Object.assign(new Cart(), { id: cart.id })),
    ] as ((on: EntityManager) => Promise<unknown>)[]) {
      const before = await state();
      await manager.transaction(call);
      counts.push(heard.length);
      expect(await state()).not.toEqual(before);
    }
    expect(await written()).toEqual([]);
    expect(heard.filter(({ databaseEntity }) => databaseEntity)).toEqual([]);
    // Of the last three, a subscriber hears nothing at all.
    expect(counts.slice(-4)).toEqual(Array(4).fill(heard.length));
    expect(pendingEvents(product)).toHaveLength(1);
  });
});

describe('entitySnapshot', () => {
  test('pages by a composite key that a Date would round, and resumes from JSON', async () => {
    const { source, outbox, written } = await openShop(boxes);
    await source.query(`insert into reading select meter, '2030-01-01Z'::timestamptz + n * interval '1.5 ms'
      from unnest('{a,b}'::text[]) meter, generate_series(1, 5) n`);
    const readings = entitySnapshot(source, Reading, { dataType: 'reading' });
    const stop = new AbortController();
    const options = { destination: 'search', pageSize: 3 };
    const first = await writeSnapshot(outbox, readings, {
      ...options,
      signal: stop.signal,
      onProgress: () => stop.abort(),
    });
    const after = JSON.parse(JSON.stringify(first.cursor));
    expect([first, await writeSnapshot(outbox, readings, { ...options, after })]).toMatchObject([
      { rows: 3, done: false },
      { rows: 7, done: true },
    ]);
    const messages = await written();
    expect(new Set(messages.map(({ key }) => key)).size).toBe(10);
    expect(messages).toMatchObject(Array(10).fill({ eventType: 'reading.snapshot', destination: 'search' }));
  });

  test('waits for a change in progress, and holds no row meanwhile', async () => {
    const { source, manager, outbox, written } = await openShop(boxes);
    await source.query("insert into product (sku) values ('a'), ('b'), ('c'), ('d'), ('e')");
    await manager.softDelete(Product, { sku: 'e' });
    let snapshot!: Promise<unknown>;
    await manager.transaction(async (writer) => {
      await writer.save(Product, { sku: 'b', cents: 1 });
      await writer.remove(Object.assign(new Product(), { sku: 'c' }));
      snapshot = writeSnapshot(outbox, entitySnapshot(source, Product));
      await someoneWaits();
      await writer.query("select from product where sku in ('a', 'd') for update nowait");
      await writer.save(Product, { sku: 'a', cents: 2 });
    });
    await snapshot;
    expect((await written()).map(({ payload }) => [payload.id, payload.change, payload.after?.cents])).toEqual([
      ['b', 'update', 1],
      ['c', 'delete', undefined],
      ['a', 'snapshot', 100],
      ['a', 'update', 2],
      ['b', 'snapshot', 1],
      ['d', 'snapshot', 100],
    ]);
  });

  test('a change to a row that it has read waits, and comes after it', async () => {
    const { source, manager, outbox, written } = await openShop(boxes);
    await source.query("insert into product (sku) values ('pen')");
    const products = entitySnapshot(source, Product);
    let change: Promise<unknown> | undefined;
    await writeSnapshot(outbox, {
      ...products,
      async page(request: Parameters<typeof products.page>[0]) {
        const page = await products.page(request);
        if (change) return page;
        change = manager.save(Product, { sku: 'pen', cents: 1 });
        await someoneWaits();
        return page;
      },
    });
    await change;
    expect((await written()).map(({ payload }) => payload.after)).toEqual([pen, { ...pen, cents: 1 }]);
  });
});
