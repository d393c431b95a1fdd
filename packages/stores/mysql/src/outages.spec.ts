import { afterAll, beforeAll, expect, test } from '@jest/globals';
import mysql from 'mysql2/promise';
import {
  describeWithPrivateMariaDB,
  startFaultProxy,
  startMariaDB,
  until,
  type PrivateMariaDB,
} from '../../../../libs/test-support/src/index.js';
import { ConfigurationError, NO_TRANSACTION, StoreUnavailableError } from '../../../core/src/index.js';
import { logger, MySqlBoxes, order } from '../test/boxes.fixture.js';
import { MySqlOutboxRepository } from './index.js';

describeWithPrivateMariaDB('a MySQL server in trouble', () => {
  const boxes = new MySqlBoxes();
  const fast = { pollingIntervalMs: 50, leaseSeconds: 1 };
  const box = { box: 'outbox:probe' } as never;
  let server: PrivateMariaDB;

  beforeAll(async () => {
    const lax = { innodb_flush_log_at_trx_commit: 2, max_allowed_packet: '1M' };
    server = await startMariaDB({ settings: { ...lax, log_bin: 'binlog', binlog_format: 'ROW', sync_binlog: 0 } });
    await admin("create user app@'127.0.0.1'", "grant all on app.* to app@'127.0.0.1'");
  });
  afterAll(() => server.stop());

  async function admin(...statements: string[]) {
    const connection = await mysql.createConnection(server.url);
    for (const sql of statements) await connection.query(sql);
    await connection.end();
  }

  /** As a user whom read_only binds. */
  async function open(uri = `mysql://app@127.0.0.1:${server.port}/app`, queryTimeoutMs = 10_000, options = {}) {
    const pool = boxes.pool({ uri, ...options });
    const repository = new MySqlOutboxRepository(pool, { queryTimeoutMs });
    const outbox = await boxes.outbox(repository, fast);
    const write = () => outbox.withTransaction(() => outbox.createMessage(order));
    async function expectUnavailable() {
      const calls = [write(), outbox.createMessage(order, NO_TRANSACTION)];
      await Promise.all(calls.map((call) => expect(call).rejects.toThrow(StoreUnavailableError)));
    }
    async function expectDelivery() {
      const id = crypto.randomUUID();
      const wait = { timeoutMs: 30_000 };
      await until(() => outbox.withTransaction(() => outbox.createMessage({ ...order, id })).catch(() => false), wait);
      await until(() => outbox.published.some((message) => message.id === id), wait);
    }
    return { pool, repository, outbox, expectUnavailable, expectDelivery };
  }

  test('delivery pauses through a crash and a spell of read_only, and resumes unaided', async () => {
    const { repository, outbox, expectUnavailable, expectDelivery } = await open();
    await outbox.startPolling();
    await expectDelivery();
    await server.crash();
    await expectUnavailable();
    await expect(repository.stats(box, 10)).rejects.toThrow(StoreUnavailableError);
    expect(await repository.diagnose()).toMatchObject([{ check: 'connection', level: 'fail' }]);
    await server.restart();
    await expectDelivery();
    await admin('set global read_only = 1');
    await expectUnavailable();
    expect((await repository.diagnose())[0]).toMatchObject({
      level: 'fail',
      fix: expect.stringContaining('read_only'),
    });
    await admin('set global read_only = 0');
    await expectDelivery();
  });

  test('a network that swallows traffic is noticed, and leaves no connection behind', async () => {
    await open();
    const proxy = await startFaultProxy(server.url);
    boxes.defer(() => proxy.close());
    const { pool, repository, outbox, expectUnavailable, expectDelivery } = await open(proxy.url, 1000);
    await repository.stats(box, 10);
    await outbox.startPolling();
    proxy.blackHole();
    await Promise.all([
      expectUnavailable(),
      expect(repository.stats(box, 10)).rejects.toThrow(StoreUnavailableError),
      expect(new MySqlOutboxRepository(pool, { queryTimeoutMs: 1000 }).open(logger)).rejects.toThrow(
        StoreUnavailableError,
      ),
    ]);
    proxy.restore();
    await expectDelivery();
    await outbox.close();
    await pool.end();
    await until(() => proxy.connections === 0);
  });

  test('probes get through when the pool is exhausted, and statements once it has ended', async () => {
    const { pool, repository, outbox } = await open(undefined, undefined, { connectionLimit: 1 });
    await pool.getConnection();
    expect(await repository.stats(box, 10)).toMatchObject({ pending: 0 });
    await pool.end();
    await outbox.createMessage(order, NO_TRANSACTION);
    expect(await outbox.find()).toHaveLength(1);
  });

  test('a transaction on another server is refused', async () => {
    const { outbox } = await open();
    const connection = await boxes.pool().getConnection();
    await connection.beginTransaction();
    await expect(outbox.createMessage(order, connection)).rejects.toThrow(ConfigurationError);
  });

  test('a message longer than max_allowed_packet is refused unsent, and the transaction stays usable', async () => {
    const { outbox } = await open();
    await outbox.withTransaction(async () => {
      const large = { ...order, payload: Buffer.alloc(1_000_000) };
      await expect(outbox.createMessage(large)).rejects.toThrow('max_allowed_packet');
      await outbox.createMessage(order);
    });
    expect(await outbox.find()).toHaveLength(1);
  });

  test('the doctor names the settings that put messages at risk', async () => {
    const { repository } = await open();
    await admin("set global binlog_format = 'STATEMENT'");
    boxes.defer(() => admin("set global binlog_format = 'ROW'"));
    expect((await repository.diagnose()).filter(({ level }) => level !== 'ok')).toMatchObject([
      { check: 'durability', level: 'warn', fix: 'Set innodb_flush_log_at_trx_commit = 1 and sync_binlog = 1.' },
      { check: 'binlog', level: 'fail' },
      { check: 'packet', level: 'warn' },
    ]);
  });

  test('the doctor names an old transaction', async () => {
    const pool = boxes.pool({ uri: server.url });
    await admin('create table held (id integer)');
    const connection = await pool.getConnection();
    await connection.beginTransaction();
    await connection.query('insert into held values (1)');
    // The doctor's connection runs the pool's listeners, and so gets a clock that is an hour ahead.
    pool.pool.on('connection', (own) => own.query('set timestamp = unix_timestamp() + 3600', () => {}));
    const findings = await new MySqlOutboxRepository(pool).diagnose();
    expect(findings.find(({ check }) => check === 'snapshots')?.fix).toContain(`kill ${connection.threadId}`);
  });
});
