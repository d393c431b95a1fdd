import { inspect } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import { createPool } from 'mysql2';
import mysql, { type Connection, type PoolOptions } from 'mysql2/promise';
import {
  createMySqlTestDatabase,
  describeWithMariaDB,
  startFaultProxy,
  until,
} from '../../../../libs/test-support/src/index.js';
import { NO_TRANSACTION, TransactionRequiredError } from '../../../core/src/index.js';
import { INSERT, MySqlBoxes, order, sessionOf } from '../test/boxes.fixture.js';
import { checkOut } from './connection/connect.js';
import { send } from './connection/send.js';
import { MySqlInboxRepository, MySqlOutboxRepository } from './index.js';

describeWithMariaDB('transactions on mysql2', () => {
  const boxes = new MySqlBoxes();
  const nothing = { orders: 0, messages: 0 };

  async function open(options?: PoolOptions) {
    const pool = boxes.pool(options);
    const repository = new MySqlOutboxRepository(pool);
    const outbox = await boxes.outbox(repository);
    const connection = await pool.getConnection();
    await connection.beginTransaction();
    const refused = (given: unknown = connection) =>
      expect(outbox.createMessage(order, given)).rejects.toThrow(TransactionRequiredError);
    return { pool, repository, outbox, connection, refused };
  }

  describe('a write', () => {
    const awkward = {
      eventType: 'a',
      key: "é😀 \\' ? :name ",
      metadata: { note: "\\'é😀" },
      payload: { text: "\\'); -- é😀\0 ? :name", big: 'x'.repeat(70_000) },
    };

    test.each<[string, PoolOptions, string]>([
      ['parsing options', { typeCast: () => 'cast', nestTables: true, rowsAsArray: true, dateStrings: true }, 'do 0'],
      ['formatting options', { namedPlaceholders: true, queryFormat: (sql) => sql.replace(/\d/g, '') }, 'do null'],
      ['latin1 and compression', { charset: 'latin1', compress: true, timezone: '+05:00' }, "set time_zone = '-09:00'"],
      ['odd SQL modes', {}, "set sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI,PAD_CHAR_TO_FULL_LENGTH,EMPTY_STRING_IS_NULL'"],
      ['autocommit off', {}, "set autocommit = 0, completion_type = 'CHAIN'"],
      ['a limit on rows', {}, 'set sql_select_limit = 1'],
    ])('arrives unchanged under %s', async (_, options, setUp) => {
      const pool = createPool({ uri: boxes.url, ...options });
      boxes.defer(() => pool.promise().end());
      pool.on('connection', (connection) => connection.query(setUp, () => {}));
      const outbox = await boxes.outbox(new MySqlOutboxRepository(pool));
      await outbox.withTransaction((connection) => outbox.createMessages([awkward, awkward], connection));
      await outbox.createMessage(awkward, NO_TRANSACTION);
      await outbox.flush();
      expect(outbox.published).toMatchObject([awkward, awkward, awkward]);
      expect(await boxes.committed()).toEqual(nothing);
    });

    test('is refused with a pool, an autocommit connection, a released one, or after the commit', async () => {
      const { pool, connection, refused } = await open();
      for (const given of [pool, pool.pool, {}, await pool.getConnection()]) await refused(given);
      await connection.commit();
      await refused();
      await connection.beginTransaction();
      connection.release();
      await refused();
      expect(await boxes.committed()).toEqual(nothing);
    });

    test.each<[string, (connection: Connection) => Promise<unknown>]>([
      ['a deadlock', (connection) => boxes.deadlock(connection)],
      ['DDL', (connection) => connection.query('truncate ballast')],
      ['DDL that failed', (connection) => connection.query('create table orders (id integer)').catch(() => {})],
      ['a statement that returns rows and commits', (connection) => connection.query('analyze table ballast')],
      ['a change of user', (connection) => connection.changeUser({})],
    ])('is refused once %s has silently ended the transaction', async (_, end) => {
      const { outbox, connection, refused } = await open();
      await outbox.createMessage(order, connection);
      await end(connection);
      const before = await boxes.committed();
      await refused();
      expect(await boxes.committed()).toEqual(before);
    });

    test.each([{}, { pipelining: true }])('that races a ROLLBACK does not commit on its own (%j)', async (options) => {
      const { connection, refused } = await open(options);
      await Promise.all([connection.query(INSERT), connection.rollback(), refused()]);
      expect(await boxes.committed()).toEqual(nothing);
    });

    test('goes on after an error that left the transaction open, and keeps the order of calls', async () => {
      const { outbox, connection } = await open();
      await connection.execute('select * from missing').catch(() => {});
      await Promise.all([1, 2, 3].map((payload) => outbox.createMessage({ ...order, key: 'k', payload }, connection)));
      await connection.commit();
      await outbox.flush();
      expect(outbox.published.map(({ payload }) => payload)).toEqual([1, 2, 3]);
    });

    test("on a connection to another database, by another address, lands in the repository's", async () => {
      const { outbox } = await open();
      const other = await createMySqlTestDatabase();
      boxes.defer(other.drop);
      await boxes.outbox(new MySqlOutboxRepository(boxes.pool({ uri: other.url })));
      const proxy = await startFaultProxy(other.url);
      boxes.defer(() => proxy.close());
      const connection = await mysql.createConnection(proxy.url);
      await connection.beginTransaction();
      await outbox.createMessage(order, connection);
      await connection.commit();
      await connection.end();
      expect(await boxes.committed()).toEqual({ orders: 0, messages: 1 });
    });

    test('wakes its listeners once the transaction has ended, and not before', async () => {
      const { repository, connection } = await open();
      let calls = 0;
      const listener = () => calls++;
      for (let times = 0; times < 2; times++) repository.afterTransaction(connection, listener);
      for (const sql of ['savepoint a', INSERT, 'rollback to a', 'select 1']) await connection.query(sql);
      expect(calls).toBe(0);
      await connection.commit();
      expect(calls).toBe(1);
    });
  });

  test("the driver's errors lose the statement, and what the server quotes from it", async () => {
    const connection = await checkOut(boxes.pool().pool as never);
    for (const sql of ["nonsense 'secret'", "insert into orders values ('secret')"]) {
      const error: any = await send(connection, sql).catch((thrown: unknown) => thrown);
      expect(error.code).toMatch(/^ER_/);
      expect(inspect(error, { showHidden: true })).not.toContain('secret');
    }
  });

  test('withTransaction rejects if its work swallowed a deadlock, and what followed does not commit', async () => {
    const { outbox } = await open();
    const work = async (connection: Connection) => {
      await boxes.deadlock(connection);
      await connection.query(INSERT);
    };
    await expect(outbox.withTransaction(work)).rejects.toThrow('rolled back before its work was done');
    expect(await boxes.committed()).toEqual(nothing);
  });

  test('a pooled connection that was released inside a transaction is neither used nor committed', async () => {
    const { outbox, connection } = await open({ connectionLimit: 1 });
    await connection.query(INSERT);
    connection.release();
    await expect(outbox.createMessage(order, NO_TRANSACTION)).rejects.toThrow('inside a transaction');
    await outbox.createMessage(order, NO_TRANSACTION);
    expect(await boxes.committed()).toEqual({ orders: 0, messages: 1 });
  });

  describe('a handler', () => {
    const handle = (work: (connection: Connection) => Promise<unknown>, config = {}, pool = boxes.pool()) =>
      boxes.handle(new MySqlInboxRepository(pool), work, config);
    const running =
      (...statements: string[]) =>
      async (connection: Connection) => {
        for (const sql of statements) await connection.query(sql);
      };
    const orders = async () => (await boxes.committed()).orders;

    test.each([
      ['done', [INSERT, 'savepoint open']],
      ['retrying', [INSERT, 'select * from missing']],
    ])("that ends as %s leaves the app's session as it was", async (state, statements) => {
      const pool = boxes.pool({ connectionLimit: 1 });
      await pool.query('set wait_timeout = 1234');
      const before = await sessionOf(pool);
      expect(await handle(running(...statements), {}, pool)).toMatchObject({ state });
      expect(await orders()).toBe(state === 'done' ? 1 : 0);
      expect(await sessionOf(pool)).toEqual(before);
    });

    test('that swallows a deadlock is retried, and nothing that it wrote commits', async () => {
      const result = await handle(async (connection) => {
        await connection.query(INSERT);
        await boxes.deadlock(connection);
        await connection.query(INSERT);
      });
      expect(result).toEqual({ state: 'retrying', errors: [expect.stringContaining('deadlock')] });
      expect(await orders()).toBe(0);
    });

    test('that rolls back by itself is retried', async () => {
      expect(await handle(running(INSERT, 'rollback', INSERT))).toMatchObject({ state: 'retrying' });
      expect(await orders()).toBe(0);
    });

    test.each([
      ['commit', INSERT],
      ['commit', 'select * from missing'],
      ['truncate ballast', INSERT],
      ['create table orders (id integer)', INSERT],
      ['/* again */ begin', INSERT],
      ['call start_over()', INSERT],
    ])('that commits through "%s", before "%s", is not run again', async (...statements) => {
      const result = await handle(running(INSERT, ...statements));
      expect(result).toEqual({ state: 'dead', errors: [expect.stringContaining('committed its transaction itself')] });
      expect(await orders()).toBe(1);
    });

    test('that times out has its later statements refused', async () => {
      let resume = () => {};
      let late: Promise<unknown> = Promise.resolve();
      const work = async (connection: Connection) => {
        await connection.query(INSERT);
        await new Promise<void>((resolve) => (resume = resolve));
        await running(INSERT, 'commit')(connection);
      };
      expect(await handle((connection) => (late = work(connection)), { timeoutMs: 300 })).toMatchObject({
        state: 'retrying',
      });
      resume();
      await expect(late).rejects.toThrow('closed');
      expect(await orders()).toBe(0);
    });

    test.each([
      ['whose connection is killed', ['kill connection_id()']],
      ['whose connection turns out to be read-only', ['rollback', 'start transaction read only', INSERT]],
    ])('%s uses no attempt', async (_, statements) => {
      expect((await handle(running(...statements))).errors).toEqual([]);
    });

    test.each(['do 0', 'select sleep(60)'])('that stalls on "%s" loses its locks to the server', async (sql) => {
      // The signal never aborts, as in a frozen process.
      const options = { signal: new AbortController().signal, timeoutMs: 1 };
      const isFree = () => boxes.sql('select * from locks for update nowait').then(Boolean, () => false);
      const stalled = new MySqlInboxRepository(boxes.pool()).transaction(async (connection) => {
        await connection.query('update locks set n = n + 1');
        connection.query(sql).catch(() => {});
        await until(isFree, { timeoutMs: 20_000 });
      }, options);
      await expect(stalled).rejects.toThrow('MySQL is unavailable');
    });
  });
});
