import { describe, expect, test } from '@jest/globals';
import { DataSource, type EntityManager, type Logger } from 'typeorm';
import { ConfigurationError, TransactionRequiredError } from '../../../core/src/index.js';
import { Boxes, order } from '../../../stores/postgres/test/boxes.fixture.js';
import { TypeOrmInboxRepository, TypeOrmOutboxRepository } from './index.js';

const boxes = new Boxes();
const INSERT = 'insert into orders values (1)';
const NOTHING = { orders: 0, messages: 0 };

async function connect(options: object = { url: boxes.url }) {
  const dataSource = await new DataSource({ type: 'postgres', ...options }).initialize();
  boxes.defer(() => dataSource.destroy());
  return dataSource;
}

async function start(options?: object) {
  const dataSource = await connect(options);
  return { dataSource, outbox: await boxes.outbox(new TypeOrmOutboxRepository(dataSource)) };
}

describe("in a caller's transaction", () => {
  test('a message commits with its EntityManager or QueryRunner', async () => {
    const { dataSource, outbox } = await start();
    await dataSource.transaction(async (manager) => {
      await manager.query(INSERT);
      await outbox.createMessage(order, manager);
      await outbox.createMessage(order, manager.queryRunner);
      expect(await boxes.committed()).toEqual(NOTHING);
    });
    expect(await boxes.committed()).toEqual({ orders: 1, messages: 2 });
  });

  test('a rollback, whole or of a nested transaction, takes back its messages', async () => {
    const { dataSource, outbox } = await start();
    const fail = async (manager: EntityManager) => {
      await outbox.createMessage({ ...order, payload: 'undone' }, manager);
      throw new Error('declined');
    };
    await expect(dataSource.transaction(fail)).rejects.toThrow('declined');
    await dataSource.transaction(async (manager) => {
      await expect(manager.transaction(fail)).rejects.toThrow('declined');
      await manager.transaction((nested) => outbox.createMessage({ ...order, payload: 'kept' }, nested));
    });
    await outbox.flush();
    expect(outbox.published).toEqual(['kept']);
  });

  test('whatever is not an open transaction is refused', async () => {
    const { dataSource, outbox } = await start();
    const finished = await dataSource.transaction(async (manager) => manager);
    const [idle, endedBehindItsBack] = [dataSource.createQueryRunner(), dataSource.createQueryRunner()];
    await endedBehindItsBack.startTransaction();
    await endedBehindItsBack.query('commit');
    for (const given of [undefined, dataSource, dataSource.manager, finished, idle, idle.manager, endedBehindItsBack]) {
      await expect(outbox.createMessage(order, given)).rejects.toThrow(TransactionRequiredError);
    }
    expect(await boxes.committed()).toEqual(NOTHING);
  });

  test("another DataSource's transaction is refused, and stays usable", async () => {
    const { outbox } = await start();
    const other = await connect();
    await other.transaction(async (manager) => {
      await expect(outbox.createMessage(order, manager)).rejects.toThrow(ConfigurationError);
      await manager.query(INSERT);
    });
    expect(await boxes.committed()).toEqual({ orders: 1, messages: 0 });
  });

  test.each([false, true])('a write that races a ROLLBACK never commits (pipeline: %s)', async (pipeline) => {
    const { dataSource, outbox } = await start({ url: boxes.url, extra: { pipeline } });
    for (let ticks = 0; ticks < 20; ticks++) {
      let writing: Promise<unknown> | undefined;
      const write = async (manager: EntityManager) => {
        for (let tick = 0; tick < ticks; tick++) await Promise.resolve();
        await outbox.createMessage(order, manager);
      };
      const work = (manager: EntityManager) =>
        Promise.all([(writing = write(manager)), Promise.reject(new Error('declined'))]);
      await expect(dataSource.transaction(work)).rejects.toThrow('declined');
      await writing?.catch(() => {});
    }
    expect(await boxes.committed()).toEqual(NOTHING);
  });

  test('withTransaction rejects if its work swallowed an SQL error', async () => {
    const { outbox } = await start();
    const work = async (manager: EntityManager) => {
      await outbox.createMessage(order);
      await manager.query('select 1 / 0').catch(() => {});
    };
    await expect(outbox.withTransaction(work)).rejects.toThrow(/transaction is aborted/);
    expect(await boxes.committed()).toEqual(NOTHING);
  });

  test('withTransaction rejects if a subscriber swallowed an SQL error ahead of the commit', async () => {
    const { dataSource, outbox } = await start();
    dataSource.subscribers.push({
      beforeTransactionCommit: ({ manager }) => manager.query('select 1 / 0').catch(() => {}),
    });
    await expect(outbox.withTransaction(() => outbox.createMessage(order))).rejects.toThrow(/did not commit/);
  });

  test('withTransaction rejects if a nested transaction was left open, and frees its connection', async () => {
    const { outbox } = await start({ url: boxes.url, poolSize: 1 });
    const work = async (manager: EntityManager) => {
      await manager.queryRunner!.startTransaction();
      await manager.query(INSERT);
    };
    await expect(outbox.withTransaction(work)).rejects.toThrow(/did not commit/);
    await outbox.withTransaction(() => outbox.createMessage(order));
    expect(await boxes.committed()).toEqual({ orders: 0, messages: 1 });
  });
});

describe('a handler', () => {
  const handle = async (work: (manager: EntityManager) => unknown) =>
    boxes.handle(new TypeOrmInboxRepository(await connect()), work);

  test('may use nested transactions', async () => {
    const result = await handle(async (manager) => {
      await manager.transaction((nested) => nested.query(`${INSERT}; select 1 / 0`)).catch(() => {});
      await manager.transaction((nested) => nested.query(INSERT));
    });
    expect([result, await boxes.committed()]).toMatchObject([{ done: 1 }, { orders: 1 }]);
  });

  test('that leaves a nested transaction open has failed', async () => {
    const result = await handle(async (manager) => {
      await manager.query(INSERT);
      await manager.queryRunner!.startTransaction();
    });
    expect([result, await boxes.committed()]).toMatchObject([{ done: 0, retrying: 1 }, NOTHING]);
  });

  test('that commits by itself is not run again, which would double its writes', async () => {
    const result = await handle(async (manager) => {
      await manager.query(INSERT);
      await manager.queryRunner!.commitTransaction();
    });
    expect(result).toMatchObject({ dead: 1, errors: [expect.stringMatching(/committed its transaction itself/)] });
  });

  test('is done once it has committed, even if a subscriber then throws', async () => {
    const dataSource = await connect();
    dataSource.subscribers.push({ afterTransactionCommit: () => Promise.reject(new Error('cache is down')) });
    const result = await boxes.handle(new TypeOrmInboxRepository(dataSource), (manager) => manager.query(INSERT));
    expect([result.errors, (await boxes.committed()).orders]).toEqual([undefined, 1]);
  });

  test('whose connection is ended during its own statement uses no attempt', async () => {
    const result = await handle((manager) => manager.query(`${INSERT}; select pg_terminate_backend(pg_backend_pid())`));
    expect([result, await boxes.committed()]).toMatchObject([{ retrying: 0, errors: [] }, NOTHING]);
  });
});

test('with replication, everything goes to the master', async () => {
  const readOnly = `${boxes.url}?options=${encodeURIComponent('-c default_transaction_read_only=on')}`;
  const { dataSource, outbox } = await start({
    replication: { master: { url: boxes.url }, slaves: [{ url: readOnly }] },
  });
  await outbox.withTransaction(() => outbox.createMessage(order));
  expect(await outbox.flush()).toMatchObject({ done: 1 });
  const handled = await boxes.handle(new TypeOrmInboxRepository(dataSource), (manager) => manager.query(INSERT));
  expect(handled).toMatchObject({ done: 1 });
});

test("no payload reaches TypeORM's query log", async () => {
  const lines: string[] = [];
  const record = (query: unknown, parameters?: unknown) => void lines.push(JSON.stringify([query, parameters]));
  const logger: Logger = {
    logQuery: record,
    logQueryError: (_, query, parameters) => record(query, parameters),
    logQuerySlow: (_, query, parameters) => record(query, parameters),
    logSchemaBuild: record,
    logMigration: record,
    log: record,
  };
  const { dataSource, outbox } = await start({ url: boxes.url, logging: 'all', logger });
  lines.length = 0;
  await dataSource.transaction((manager) => outbox.createMessage(order, manager));
  await outbox.flush();
  await boxes.handle(new TypeOrmInboxRepository(dataSource), () => {});
  expect(new Set(lines)).toEqual(new Set(['["START TRANSACTION",null]', '["COMMIT",null]']));
});
