import { afterEach, describe, expect, test } from '@jest/globals';
import { InboxService, type MessageStore } from 'event-forge/core';
import { KnexInboxRepository } from 'event-forge/knex';
import { KyselyInboxRepository } from 'event-forge/kysely';
import { MySqlInboxRepository } from 'event-forge/mysql';
import { PostgresInboxRepository } from 'event-forge/postgres';
import { RedisInboxRepository } from 'event-forge/redis';
import { TypeOrmInboxRepository } from 'event-forge/typeorm';
import { Redis } from 'ioredis';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import mysql, { type RowDataPacket } from 'mysql2/promise';
import pg from 'pg';
import { DataSource } from 'typeorm';
import * as support from '../../libs/test-support/src/index.js';
import { startRedis } from '../../libs/test-support/src/private-brokers.js';

const { until } = support;
const POOL_SIZE = 4;
const TENANTS = support.sized(40, 200);
/** Five reserved connections and five for checking schemas, and some for statements that a busy machine makes slow. */
const OUTSIDE_THE_POOL = 20;
const NEVER_MS = 3_600_000;

const cleanups: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

function inboxOn(repository: MessageStore, name: string, config = {}) {
  const [handled, lines] = [[] as string[], [] as string[]];
  const record = (line: string) => void lines.push(line);
  const inbox = new InboxService({
    name,
    repository,
    logger: { log() {}, warn: record, error: record },
    config: { pollingIntervalMs: NEVER_MS, concurrency: 1, ...config },
  });
  inbox.registerHandler('e', ({ messageId }) => void handled.push(messageId), { name: 'h', transactional: false });
  cleanups.push(() => inbox.close());
  const receive = (messageId: string) => inbox.receiveMessage({ messageId, source: 's', eventType: 'e', payload: {} });
  return { inbox, handled, lines, receive };
}

/** Starts an inbox with a repository of its own for each tenant, all at once, and has each handle a message. */
async function serveTenants(repositoryFor: () => MessageStore) {
  const tenants = Array.from({ length: TENANTS }, (_, index) => inboxOn(repositoryFor(), `tenant-${index}`));
  await Promise.all(tenants.map(({ inbox }) => inbox.startPolling()));
  await Promise.all(tenants.map(({ receive }) => receive('first')));
  await until(() => tenants.every(({ handled }) => handled.length === 1));
  // Health checks use the connection outside the pool.
  await Promise.all(tenants.map(({ inbox }) => inbox.stats({ cap: 10 })));
  expect(tenants.flatMap(({ lines }) => lines)).toEqual([]);
  return tenants;
}

async function postgres() {
  const database = await support.createTestDatabase();
  cleanups.push(() => database.drop());
  const admin = new pg.Client(database.url);
  await admin.connect();
  cleanups.push(() => admin.end());
  const count = async (where = 'true') => {
    const sql = `select from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid() and ${where}`;
    return (await admin.query(sql)).rowCount!;
  };
  function poolOf(url = database.url) {
    const pool = new pg.Pool({ connectionString: url, max: POOL_SIZE });
    cleanups.push(() => pool.end());
    return pool;
  }
  /** A login that the server refuses once it has more connections than the pool and the documented extra ones. */
  async function limitedUrl() {
    const url = new URL(database.url);
    [url.username, url.password] = [`${url.pathname.slice(1)}_app`, 'secret'];
    await admin.query(`create role ${url.username} login password 'secret' connection limit ${POOL_SIZE + OUTSIDE_THE_POOL};
      grant all on database ${url.pathname.slice(1)} to ${url.username}`);
    cleanups.push(() => admin.query(`drop owned by ${url.username}; drop role ${url.username}`));
    return url.href;
  }
  return { url: database.url, admin, count, poolOf, limitedUrl };
}

describe('many repositories on one PostgreSQL pool', () => {
  type Library = (url: string, pool: pg.Pool) => Promise<() => MessageStore>;
  const libraries: Record<string, Library> = {
    pg: async (_, pool) => () => new PostgresInboxRepository(pool),
    async Kysely(_, pool) {
      const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
      return () => new KyselyInboxRepository(db, pool);
    },
    async Knex(url) {
      const db = knex({ client: 'pg', connection: url, pool: { min: 0, max: POOL_SIZE } });
      cleanups.push(() => db.destroy());
      return () => new KnexInboxRepository(db);
    },
    async TypeORM(url) {
      const source = await new DataSource({ type: 'postgres', driver: pg, url, poolSize: POOL_SIZE }).initialize();
      cleanups.push(() => source.destroy());
      return () => new TypeOrmInboxRepository(source);
    },
  };

  test.each(support.variants(Object.keys(libraries)))(
    'need only a few connections beside it, through %s',
    async (library) => {
      const server = await postgres();
      const url = await server.limitedUrl();
      const tenants = await serveTenants(await libraries[library]!(url, server.poolOf(url)));
      await Promise.all(tenants.map(({ inbox }) => inbox.close()));
      await until(async () => (await server.count()) <= POOL_SIZE);
    },
  );

  test('add one set of listeners to the pool, which the last one removes', async () => {
    const pool = (await postgres()).poolOf();
    const listeners = () => [pool.listenerCount('error'), pool.listenerCount('acquire')];
    const [last, ...others] = await serveTenants(() => new PostgresInboxRepository(pool));
    expect(listeners()).toEqual([1, 1]);
    await Promise.all(others.map(({ inbox }) => inbox.close()));
    expect(listeners()).toEqual([1, 1]);
    await last!.inbox.close();
    expect(listeners()).toEqual([0, 0]);
  });

  test("hear of another replica's writes after one has closed, and after their connection was lost", async () => {
    const server = await postgres();
    const pool = server.poolOf();
    const [first, second] = ['one', 'two'].map((schema) => new PostgresInboxRepository(pool, { schema }));
    const box = { box: 'inbox:default', keepHistory: false, leaseMs: 1000, maxRetries: 0, deadLettersHoldKey: true };
    const heard = { first: 0, second: 0 };
    const silent = { log() {}, warn() {}, error() {} };
    const writer = new PostgresInboxRepository(server.poolOf(), { schema: 'two' });
    for (const store of [first!, second!, writer]) {
      await store.open(silent);
      cleanups.push(() => store.close());
    }
    first!.watch(box, () => heard.first++);
    second!.watch(box, () => heard.second++);
    /** A store wakes its watchers each time that it starts to listen. */
    const secondHearsAfter = async (wakeUps: number) => {
      await until(() => heard.second === wakeUps);
      writer.announce(box);
      await until(() => heard.second === wakeUps + 1);
    };

    await secondHearsAfter(1);
    expect(heard.first).toBe(1);
    await first!.close();
    await secondHearsAfter(2);
    await server.admin.query(`select pg_terminate_backend(pid) from pg_stat_activity
      where datname = current_database() and query like 'listen %'`);
    await secondHearsAfter(4);
  });

  test("answer health checks while other tenants' tables are locked", async () => {
    const server = await postgres();
    const pool = server.poolOf();
    const inboxIn = (schema: string) =>
      inboxOn(new PostgresInboxRepository(pool, { schema, queryTimeoutMs: NEVER_MS }), 'default').inbox;
    const [free, locked] = [inboxIn('free'), Array.from({ length: 7 }, () => inboxIn('locked'))];
    for (const inbox of [free, ...locked]) await inbox.stats({ cap: 10 });
    await server.admin.query('begin; lock table locked.messages');
    const waiting = Promise.all(locked.map((inbox) => inbox.stats({ cap: 10 })));
    try {
      await until(async () => (await support.countPostgresLockWaits(server.url)) === locked.length);
      expect(await free.stats({ cap: 10 })).toMatchObject({ pending: 0 });
    } finally {
      await server.admin.query('rollback');
    }
    expect(await waiting).toHaveLength(locked.length);
  });
});

support.describeWithMariaDB('many repositories on one MySQL pool', () => {
  test('need only a few connections beside it', async () => {
    const database = await support.createMySqlTestDatabase();
    cleanups.push(() => database.drop());
    const pool = mysql.createPool({ uri: database.url, connectionLimit: POOL_SIZE });
    cleanups.push(() => pool.end());
    const count = async () =>
      (await pool.query<RowDataPacket[]>('select id from information_schema.processlist where db = database()'))[0]
        .length;

    let most = 0;
    const tenants = serveTenants(() => new MySqlInboxRepository(pool));
    const served = { yet: false };
    const stop = () => (served.yet = true);
    void tenants.then(stop, stop);
    while (!served.yet) most = Math.max(most, await count());
    expect(Math.max(most, await count())).toBeLessThanOrEqual(POOL_SIZE + OUTSIDE_THE_POOL);
    await Promise.all((await tenants).map(({ inbox }) => inbox.close()));
    await until(async () => (await count()) <= POOL_SIZE);
  });
});

support.describeWithRedis('many repositories on one Redis client', () => {
  test('share one subscribing connection, which the last one closes', async () => {
    const server = await startRedis();
    cleanups.push(() => server.stop());
    const [client, other] = [new Redis(server.url, { lazyConnect: true }), new Redis(server.url)];
    for (const one of [client, other]) cleanups.push(() => one.disconnect());
    const subscribers = async () => String(await other.client('LIST')).match(/ sub=[1-9]\d*/g) ?? [];
    let index = 0;
    const [last, ...others] = await serveTenants(() => new RedisInboxRepository(client, { keyPrefix: `p${index++}` }));
    await until(async () => (await subscribers()).join() === ` sub=${TENANTS}`);

    await Promise.all(others.map(({ inbox }) => inbox.close()));
    await until(async () => (await subscribers()).join() === ' sub=1');
    await inboxOn(new RedisInboxRepository(other, { keyPrefix: 'p0' }), 'tenant-0', { writeOnly: true }).receive(
      'second',
    );
    await until(() => last!.handled.includes('second'));
    await last!.inbox.close();
    await until(async () => (await subscribers()).length === 0);
  });

  test('share their wait for a client that is still connecting', async () => {
    const server = await startRedis();
    cleanups.push(() => server.stop());
    const client = new Redis(server.url, { lazyConnect: true });
    cleanups.push(() => client.disconnect());
    const repositories = Array.from({ length: TENANTS }, () => new RedisInboxRepository(client));
    const calls = repositories.map((repository) => repository.boxes());
    await until(() => client.status !== 'wait');
    expect(client.listenerCount('end')).toBeLessThanOrEqual(1);
    await Promise.all(calls);
  });
});
