import { expect, jest, test } from '@jest/globals';
import { DataSource, type EntityManager } from 'typeorm';
import { InvalidInputError, TransactionRequiredError } from '../../../../core/src/index.js';
import { InboxOutboxModule, OutboxService } from '../../../../nest/module/src/index.js';
import { useApps } from '../../../../nest/module/test/app.fixture.js';
import { Boxes } from '../../../../stores/postgres/test/boxes.fixture.js';
import { Account, Cart, converters, entities, Item, Noted, noted, openShop, Visit } from '../../test/shop.fixture.js';
import * as forge from '../index.js';

const boxes = new Boxes();
const boot = useApps();

const account = (id: string) => Object.assign(new Account(), { id });

async function rolledBack(manager: EntityManager, work: (manager: EntityManager) => Promise<unknown>) {
  const attempt = manager.transaction(async (inner) => {
    await work(inner);
    throw new Error('declined');
  });
  await expect(attempt).rejects.toThrow('declined');
}

test('events are written once, with the generated id, also by a save that changes no column', async () => {
  const { source, written, texts } = await openShop(boxes);
  const carts = source.getRepository(Cart);
  const cart = await carts.save(noted(new Cart(), 'a', 'b'));
  expect(await written()).toMatchObject(['a', 'b'].map((text) => ({ key: 'cart:1', payload: { text, id: 1 } })));
  await carts.save(cart);
  await carts.save(noted(cart, 'c'));
  await source.manager.save(new Visit());
  expect(await texts()).toEqual(['c', 'began']);
});

test('an array, its chunks and its cascades are one write', async () => {
  const { manager, outbox, texts } = await openShop(boxes);
  const writes = jest.spyOn(outbox, 'createMessages');
  const full = Object.assign(noted(new Cart(), 'full'), { items: [noted(new Item(), 'item')] });
  await manager.save([full, noted(new Cart(), 'empty')], { chunk: 1 });
  expect(await texts()).toEqual(['item.created', 'full', 'empty', 'item']);
  expect(writes).toHaveBeenCalledTimes(1);
});

test('a related entity that is not saved keeps its events', async () => {
  const { manager, texts } = await openShop(boxes);
  const cart = await manager.save(Object.assign(new Cart(), { account: noted(account('a'), 'inserted') }));
  noted(cart.account, 'kept');
  await manager.save(cart);
  expect(await texts()).toEqual(['inserted']);
  expect(forge.pendingEvents(cart.account)).toEqual([new Noted('kept')]);
});

test('soft removes, recoveries and removes write events, which know the id', async () => {
  const { manager, written } = await openShop(boxes);
  const cart = await manager.save(new Cart());
  await manager.softRemove(noted(cart, 'soft'));
  await manager.recover(noted(cart, 'back'));
  await rolledBack(manager, (inner) => inner.remove(noted(cart, 'gone')));
  await manager.remove(cart);
  expect((await written()).map(({ payload }) => payload)).toEqual(
    ['soft', 'back', 'gone'].map((text) => ({ text, id: 1 })),
  );
  expect([cart.id, await manager.count(Cart, { withDeleted: true })]).toEqual([undefined, 0]);
});

test('after any kind of rollback, a second save writes each event once and in order', async () => {
  const { manager, texts } = await openShop(boxes);
  const cart = noted(new Cart(), 1);
  await rolledBack(manager, async (inner) => {
    await inner.transaction((nested) => nested.save(cart));
    await inner.save(noted(cart, 2));
  });
  await manager.transaction(async (inner) => {
    await inner.save(cart);
    await inner.query('select 1 / 0').catch(() => {});
  });
  expect(await texts()).toEqual([]);
  await manager.transaction(async (inner) => {
    await inner.save(noted(cart, 3));
    await rolledBack(inner, (nested) => nested.save(noted(cart, 4)));
  });
  expect(await texts()).toEqual([1, 2, 3]);
  await manager.save(cart);
  await manager.save(cart);
  expect(await texts()).toEqual([4]);
});

test("an aggregate root's events are written once, and its commit() still publishes them", async () => {
  const { manager, texts } = await openShop(boxes);
  const root = account('a');
  const published: unknown[] = [];
  root.publishAll = (events) => void published.push(...events);
  root.apply(new Noted(1));
  await rolledBack(manager, (inner) => inner.save(root));
  await manager.save(root);
  await manager.save(root);
  root.commit();
  expect(published).toEqual([new Noted(1)]);
  root.apply(new Noted(2));
  await rolledBack(manager, (inner) => inner.save(root).then(() => root.commit()));
  await manager.save(root);
  expect(await texts()).toEqual([1, 2]);
});

test('a save that could commit a row without its events is refused, and the events are kept', async () => {
  const { manager, texts } = await openShop(boxes);
  const cart = noted(new Cart(), 'kept');
  await expect(manager.save(cart, { transaction: false })).rejects.toThrow(TransactionRequiredError);
  await expect(manager.save(new Item(), { transaction: false })).rejects.toThrow(TransactionRequiredError);
  await expect(manager.save(cart, { reload: false })).rejects.toThrow('need its id');
  const stray = new Cart();
  forge.recordEvent(
    stray,
    new (class Stray {
      n = 1;
    })(),
  );
  await expect(manager.save([cart, stray])).rejects.toThrow('Stray, which has no converter');
  await expect(manager.save([cart, noted(new Cart(), NaN)])).rejects.toThrow(InvalidInputError);
  const swallowing = manager.transaction((inner) => inner.save(noted(new Cart(), NaN)).catch(() => {}));
  await expect(swallowing).rejects.toThrow('its events could not be written');
  expect(await manager.count(Cart)).toBe(0);
  await manager.save(new Cart(), { transaction: false });
  await manager.transaction(async (inner) => {
    await expect(inner.transaction((nested) => nested.save(noted(new Cart(), NaN)))).rejects.toThrow('NaN');
    await inner.save(cart, { transaction: false });
  });
  expect(await texts()).toEqual(['kept']);
});

test("a subscriber's error that is caught cannot commit a row without its events", async () => {
  const { source, manager } = await openShop(boxes);
  const swallowing = () => manager.transaction((inner) => inner.save(noted(new Cart(), 1)).catch(() => {}));
  source.subscribers.push({ afterInsert: () => Promise.reject(new Error('late')) });
  await expect(swallowing()).rejects.toThrow('its events could not be written');
  source.subscribers.push({ beforeInsert: () => Promise.reject(new Error('early')) });
  await swallowing();
  expect(await manager.count(Cart)).toBe(0);
});

test('a converter gives the route, key and schema version, or no message', async () => {
  class Quiet extends Noted {}
  class Loud extends Noted {}
  const message = { eventType: 'a', payload: 1, destination: 'search', key: 'k', schemaVersion: '2' };
  const own = [forge.eventConverter(Noted, () => message), forge.eventConverter(Quiet, () => [])];
  const { source, outbox, written } = await openShop(boxes, own);
  const cart = new Cart();
  for (const event of [new Quiet(1), new Loud(2)]) forge.recordEvent(cart, event);
  await source.manager.save(cart);
  expect(await written()).toMatchObject([message]);
  expect(() => forge.enableEntityEvents(source, outbox)).toThrow('already');
});

test('one provider wires it up in Nest', async () => {
  await openShop(boxes);
  const source = await new DataSource({ type: 'postgres', url: boxes.url, entities }).initialize();
  boxes.defer(() => source.destroy());
  const outbox = { repository: new forge.TypeOrmOutboxRepository(source), config: { writeOnly: true } };
  const app = await boot({
    imports: [InboxOutboxModule.forRoot({ outbox })],
    providers: [
      { provide: DataSource, useValue: source },
      forge.provideEntityEvents({ converters, outbox: 'default' }),
    ],
  });
  await source.manager.save(noted(new Cart(), 'a'));
  expect(await app.get(OutboxService).find()).toMatchObject([{ payload: { text: 'a' } }]);
});
