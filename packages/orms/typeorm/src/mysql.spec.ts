import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import * as orm from 'typeorm';
import { StorageDriver } from 'typeorm-transactional';
import { describeWithMariaDB, until } from '../../../../libs/test-support/src/index.js';
import { ConfigurationError, TransactionRequiredError } from '../../../core/src/index.js';
import { INSERT, logger, MySqlBoxes, order, statusOf } from '../../../stores/mysql/test/boxes.fixture.js';
import { writeSnapshot } from '../../changes/src/index.js';
import { ambientScenarios } from '../test/ambient.fixture.js';
import { converters, noted } from '../test/shop.fixture.js';
import { startTransactional } from '../test/transactional.fixture.js';
import * as forge from './index.js';

const { TypeOrmInboxRepository, TypeOrmOutboxRepository } = forge;

@orm.Entity()
@forge.EmitChanges({ dataType: 'product' })
class Product {
  @orm.PrimaryColumn('varchar') sku!: string;
  @orm.Column('integer', { default: 100 }) cents!: number;
}

@orm.Entity()
class Part {
  @orm.PrimaryColumn('binary', { length: 2 }) code!: Buffer;
  @orm.PrimaryColumn('bigint') serial!: string;
}

test('another type of data source, or an option of the other database, is refused', () => {
  const create = (type: string, options?: object) => () =>
    new TypeOrmOutboxRepository({ options: { type }, createQueryRunner() {} } as never, options);
  expect(create('sqlite')).toThrow('of type postgres, mysql, mariadb and better-sqlite3, but this one is sqlite');
  expect(create('mysql', { schema: 'events' })).toThrow(/schema is not known.*tablePrefix/);
  expect(create('postgres', { tablePrefix: 'ef_' })).toThrow(/tablePrefix is not known.*schema/);
});

test('the old mysql driver is refused', async () => {
  const source = { options: { type: 'mysql' }, driver: { pool: { getConnection() {} } }, createQueryRunner() {} };
  await expect(new TypeOrmOutboxRepository(source as never).open(logger)).rejects.toThrow('npm install mysql2');
});

describeWithMariaDB('TypeORM on MariaDB', () => {
  const boxes = new MySqlBoxes();

  async function connect(options: object = {}) {
    const source = await new orm.DataSource({ type: 'mysql', url: boxes.url, ...options }).initialize();
    boxes.defer(() => source.destroy());
    return source;
  }

  async function open(options?: object) {
    const source = await connect(options);
    return { source, outbox: await boxes.outbox(new TypeOrmOutboxRepository(source)) };
  }

  test('a write is refused outside a transaction, and in one that a deadlock has ended behind its back', async () => {
    const { source, outbox } = await open();
    await expect(outbox.createMessage(order, source.manager)).rejects.toThrow(TransactionRequiredError);
    await source.transaction(async (manager) => {
      await boxes.deadlock(manager);
      await expect(outbox.createMessage(order, manager)).rejects.toThrow(TransactionRequiredError);
    });
    const other = await connect();
    await expect(other.transaction((manager) => outbox.createMessage(order, manager))).rejects.toThrow(
      ConfigurationError,
    );
    expect(await boxes.committed()).toEqual({ orders: 0, messages: 0 });
  });

  test.each<[string, string, number, (manager: orm.EntityManager) => Promise<unknown>]>([
    ['uses a nested transaction', 'done', 1, (manager) => manager.transaction((inner) => inner.query(INSERT))],
    [
      'leaves one open',
      'retrying',
      0,
      (manager) => manager.queryRunner!.startTransaction().then(() => manager.query(INSERT)),
    ],
    [
      'commits by itself',
      'dead',
      1,
      (manager) => manager.query(INSERT).then(() => manager.queryRunner!.commitTransaction()),
    ],
    [
      'swallows a deadlock in a nested transaction',
      'retrying',
      0,
      (manager) => manager.transaction((inner) => boxes.deadlock(inner)).catch(() => manager.query(INSERT)),
    ],
  ])('a handler that %s ends as %s', async (_, state, orders, work) => {
    const source = await connect({ poolSize: 1 });
    expect(await boxes.handle(new TypeOrmInboxRepository(source), work)).toMatchObject({ state });
    expect(await boxes.committed()).toMatchObject({ orders });
    expect(await statusOf(source)).toEqual({ inTransaction: false, autocommit: true });
  });

  test("with replication everything goes to the master, and no payload reaches TypeORM's log", async () => {
    const queries: string[] = [];
    const log = { logQuery: (query: string) => queries.push(query), log() {}, logQueryError() {} };
    const missing = Object.assign(new URL(boxes.url), { pathname: 'missing' }).href;
    const replication = { master: { url: boxes.url }, slaves: [{ url: missing }], defaultMode: 'master' };
    const { outbox } = await open({ url: undefined, replication, logger: log });
    await outbox.withTransaction(() => outbox.createMessage(order));
    await outbox.flush();
    expect(outbox.published).toMatchObject([order]);
    expect(queries.slice(queries.indexOf('START TRANSACTION'))).toEqual(['START TRANSACTION', 'COMMIT']);
  });

  test('EventForgeMigration makes a schema that verifies, and synchronize leaves it alone', async () => {
    class EventForge1767225600000 extends forge.EventForgeMigration {
      protected override readonly tablePrefix = 'ef_';
    }
    const source = await connect({ migrations: [EventForge1767225600000], entities: [Product] });
    await source.runMigrations();
    const outbox = await boxes.outbox(
      new TypeOrmOutboxRepository(source, { tablePrefix: 'ef_', migrations: 'verify' }),
    );
    await outbox.withTransaction(() => outbox.createMessage(order));
    await source.synchronize();
    await expect(source.undoLastMigration()).rejects.toThrow('forward-only');
    expect(await outbox.find()).toHaveLength(1);
  });

  describe('entity events', () => {
    async function openShop() {
      const { source, outbox } = await open({ type: 'mariadb', entities: [Product, Part], synchronize: true });
      await source.query('delete from product');
      forge.enableEntityEvents(source, outbox, { converters });
      const payloads = async () => (await outbox.find()).map(({ payload }) => payload as any);
      return { source, manager: source.manager, outbox, payloads };
    }

    test("of concurrent saves, each one's before is the last one's after", async () => {
      const { manager, payloads } = await openShop();
      await manager.save(Product, { sku: 'pen' });
      await Promise.all([1, 2, 3, 4, 5].map((cents) => manager.save(Product, { sku: 'pen', cents })));
      await manager.remove(Product, { sku: 'pen' } as Product);
      const changes = await payloads();
      expect(changes).toHaveLength(7);
      expect(changes.map(({ before }) => before)).toEqual([null, ...changes.slice(0, -1).map(({ after }) => after)]);
    });

    test('concurrent inserts into one gap do not deadlock', async () => {
      const { manager, payloads } = await openShop();
      await Promise.all('a b c d e f g h'.split(' ').map((sku) => manager.save(Product, { sku })));
      expect(await payloads()).toHaveLength(8);
    });

    test('after a swallowed deadlock an entity has its events back, and no row is saved without them', async () => {
      const { source, manager, payloads } = await openShop();
      const pen = noted(Object.assign(new Product(), { sku: 'pen' }), 'made');
      await source.transaction(async (inner) => {
        await inner.save(pen);
        await boxes.deadlock(inner);
        await expect(inner.save(pen)).rejects.toThrow(TransactionRequiredError);
      });
      expect([await manager.count(Product), await payloads()]).toEqual([0, []]);
      expect(forge.pendingEvents(pen)).toHaveLength(1);
    });

    test('a snapshot waits for a change in progress, holds no row meanwhile, and then shows the change', async () => {
      const { source, manager, outbox, payloads } = await openShop();
      await source.query("insert into product (sku) values ('a'), ('b'), ('c')");
      const waiting = "select 1 from information_schema.processlist where db = database() and info like '%FOR UPDATE'";
      let snapshot!: Promise<unknown>;
      await manager.transaction(async (writer) => {
        await writer.save(Product, { sku: 'b', cents: 1 });
        snapshot = writeSnapshot(outbox, forge.entitySnapshot(source, Product));
        await until(async () => (await payloads()).length > 0 && (await boxes.sql(waiting)).length > 0);
        await writer.query("select 1 from product where sku = 'c' for update nowait");
      });
      await snapshot;
      const rows = (await payloads()).filter(({ change }) => change === 'snapshot').map(({ after }) => after.cents);
      expect(rows).toEqual([100, 1, 100]);
    });

    test('a snapshot pages by a key of bytes and a large number, and resumes from JSON', async () => {
      const { source, outbox, payloads } = await openShop();
      await source.query(`insert into part select code, 9007199254740992 + n
        from (select x'00ff' code union select x'ff00') a, (select 0 n union select 1 union select 2) b`);
      const parts = forge.entitySnapshot(source, Part, { dataType: 'part' });
      const stop = new AbortController();
      const first = await writeSnapshot(outbox, parts, {
        pageSize: 2,
        signal: stop.signal,
        onProgress: () => stop.abort(),
      });
      await writeSnapshot(outbox, parts, { pageSize: 2, after: JSON.parse(JSON.stringify(first.cursor)) });
      const ids = (await payloads()).map(({ id }) => id);
      expect([ids.length, new Set(ids).size]).toEqual([6, 6]);
    });
  });

  // Last, because the library patches TypeORM for good.
  describe('under typeorm-transactional', () => {
    let library: Awaited<ReturnType<typeof startTransactional>>;
    beforeAll(async () => {
      library = await startTransactional(boxes.url, StorageDriver.ASYNC_LOCAL_STORAGE);
    });
    afterAll(() => library.close());

    test.each(ambientScenarios)('%s', (_, scenario) => scenario(library));
  });
});
