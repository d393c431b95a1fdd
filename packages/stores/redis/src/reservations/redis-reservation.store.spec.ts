import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, beforeEach, expect, it } from '@jest/globals';
import { NO_TRANSACTION, OutboxService, type BoxEvent, type OutboxOptions } from 'event-forge/core';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import { InMemoryOutboxRepository, RecordingPublisher, TestClock } from 'event-forge/testing';
import { Redis } from 'ioredis';
import pg from 'pg';
import { describeWithRedis } from '../../../../../libs/test-support/src/describe-with.js';
import { createTestDatabase, until, type TestDatabase } from '../../../../../libs/test-support/src/index.js';
import { startRedis, type PrivateBroker } from '../../../../../libs/test-support/src/private-brokers.js';
import { RedisReservationStore } from '../index.js';

const HOUR = 3_600_000;
const silent = { log() {}, warn() {}, error() {} };
const message = (idempotencyKey?: string, payload: unknown = idempotencyKey) =>
  ({ eventType: 'test', payload, idempotencyKey, onDuplicate: 'ignore' }) as const;

describeWithRedis('RedisReservationStore', () => {
  let server: PrivateBroker;
  let redis: Redis;
  let database: TestDatabase;
  let pool: pg.Pool;
  let name: string;
  const boxes: OutboxService[] = [];

  function outbox(options: Partial<OutboxOptions> = {}) {
    const box = new OutboxService({
      name,
      repository: new InMemoryOutboxRepository(),
      reservations: new RedisReservationStore({ url: server.url }),
      publisher: new RecordingPublisher(),
      logger: silent,
      ...options,
    });
    boxes.push(box);
    return box;
  }
  const payloadsIn = async (box: OutboxService) => (await box.find()).map(({ payload }) => payload);
  const remembered = (count: number) => until(async () => (await redis.dbsize()) === count);

  beforeAll(async () => {
    [server, database] = await Promise.all([startRedis(), createTestDatabase()]);
    redis = new Redis(server.url);
    pool = new pg.Pool({ connectionString: database.url });
  });
  beforeEach(async () => {
    name = randomUUID();
    await redis.flushdb();
  });
  afterEach(async () => {
    await redis.config('SET', 'maxmemory', '0');
    await Promise.all(boxes.splice(0).map((box) => box.close()));
  });
  afterAll(async () => {
    redis.disconnect();
    await pool.end();
    await Promise.all([server.stop(), database.drop()]);
  });

  it('recognises a repeat for the whole window, after the database has let go of its key', async () => {
    const clock = new TestClock();
    const box = outbox({ repository: new InMemoryOutboxRepository({ clock }) });
    const first = await box.createMessage(message('k'), NO_TRANSACTION);
    await remembered(1);
    clock.advance(HOUR + 1);
    expect(await box.sweep()).toMatchObject({ duplicates: 1 });

    expect(await box.createMessage(message('k'), NO_TRANSACTION)).toEqual({ id: first.id, duplicate: true });
    const [key] = await redis.keys('*');
    expect(Math.round((await redis.pttl(key!)) / HOUR)).toBe(7 * 24);
  });

  it('shares keys between databases, but not between boxes, cases or prefixes', async () => {
    await outbox().createMessage(message('k'), NO_TRANSACTION);
    await remembered(1);
    const isRepeat = async (box: OutboxService, key = 'k') =>
      (await box.createMessage(message(key), NO_TRANSACTION)).duplicate;
    expect(await isRepeat(outbox())).toBe(true);
    expect(await isRepeat(outbox(), 'K')).toBe(false);
    expect(await isRepeat(outbox({ name: 'other' }))).toBe(false);
    expect(await isRepeat(outbox({ reservations: new RedisReservationStore(redis, { keyPrefix: 'p' }) }))).toBe(false);
  });

  it('answers for each message of a batch, whether Redis or the database knows its key, and stores none if told to throw', async () => {
    const old = await outbox().createMessage(message('old'), NO_TRANSACTION);
    await remembered(1);
    const box = outbox();
    const results = await box.createMessages(
      [message('old'), message('a'), message(undefined, 'b'), message('a')],
      NO_TRANSACTION,
    );
    expect(results.map(({ duplicate }) => duplicate)).toEqual([true, false, false, true]);
    expect([results[0]?.id, results[3]?.id]).toEqual([old.id, results[1]?.id]);

    const strict = [message('c'), message('old')].map((each) => ({ ...each, onDuplicate: 'throw' as const }));
    await expect(box.createMessages(strict, NO_TRANSACTION)).rejects.toMatchObject({ originalId: old.id });
    expect(await payloadsIn(box)).toEqual(['a', 'b']);
  });

  it('remembers nothing of a write that was rolled back, even to a savepoint in a transaction that commits', async () => {
    const box = outbox({ repository: new PostgresOutboxRepository(pool) });
    const client = await pool.connect();
    await client.query('begin');
    await box.createMessage(message('rolled back'), client);
    await client.query('rollback; begin');
    await box.createMessage(message('kept'), client);
    await client.query('savepoint s');
    await box.createMessage(message('undone'), client);
    await client.query('rollback to s');
    expect(await redis.dbsize()).toBe(0);
    await client.query('commit');
    client.release();
    await box.close();

    const again = await outbox().createMessages(
      ['rolled back', 'kept', 'undone'].map((key) => message(key)),
      NO_TRANSACTION,
    );
    expect(again.map(({ duplicate }) => duplicate)).toEqual([false, true, false]);
  });

  it('stores one of many concurrent repeats', async () => {
    const box = outbox({ repository: new PostgresOutboxRepository(pool) });
    await Promise.all(Array.from({ length: 8 }, () => box.withTransaction(() => box.createMessage(message('k')))));
    expect(await payloadsIn(box)).toEqual(['k']);
  });

  it('keeps the order of calls that are not awaited one by one, with a key or without', async () => {
    const box = outbox();
    const inputs = [message('a'), message(undefined, 'b'), message('c')];
    await box.withTransaction(() => Promise.all(inputs.map((input) => box.createMessage(input))));
    expect(await payloadsIn(box)).toEqual(['a', 'b', 'c']);
  });

  it('refuses a write that has a key while Redis is away, and leaves the transaction usable', async () => {
    const away = await startRedis();
    await away.stop();
    const reservations = new RedisReservationStore({ url: away.url });
    const box = outbox({ repository: new PostgresOutboxRepository(pool), reservations });
    await box.withTransaction(async () => {
      await expect(box.createMessage(message('k'))).rejects.toMatchObject({ name: 'StoreUnavailableError' });
      await box.createMessage(message(undefined, 'plain'));
    });
    expect(await payloadsIn(box)).toEqual(['plain']);
  });

  it('reports a failure to copy a key to Redis, goes on recognising the key, and copies it later', async () => {
    const box = outbox();
    const events: BoxEvent[] = [];
    box.events$.subscribe((event) => events.push(event));
    await redis.config('SET', 'maxmemory', '1');
    await box.createMessage(message('k'), NO_TRANSACTION);
    await until(() => events.some(({ type }) => type === 'error'));
    expect(await box.createMessage(message('k'), NO_TRANSACTION)).toMatchObject({ duplicate: true });
    await redis.config('SET', 'maxmemory', '0');
    await remembered(1);
  });
});
