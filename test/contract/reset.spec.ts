import { afterAll, afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { BoxRegistry, ConfigurationError, InboxOutboxModule, InboxService, NO_TRANSACTION } from 'event-forge';
import { OutboxService, type InboxConfig, type OutboxOptions } from 'event-forge';
import { MySqlInboxRepository } from 'event-forge/mysql';
import { PostgresInboxRepository } from 'event-forge/postgres';
import { RedisInboxRepository, RedisReservationStore } from 'event-forge/redis';
import { InMemoryInboxRepository, InMemoryOutboxRepository, RecordingPublisher } from 'event-forge/testing';
import { resetEventForge } from 'event-forge/testing';
import { Redis } from 'ioredis';
import mysql from 'mysql2/promise';
import pg from 'pg';
import * as support from '../../libs/test-support/src/index.js';
import { startRedis } from '../../libs/test-support/src/private-brokers.js';
import { PermanentError, type MessageStore } from '../../packages/core/src/index.js';

const { until } = support;
const EMPTY = { pending: 0, scheduled: 0, retrying: 0, inFlight: 0, dead: 0 };
const input = (messageId: string, eventType = 'plain', key?: string) => ({
  messageId,
  source: 'test',
  eventType,
  key,
  payload: {},
});
const order = { eventType: 'order.placed', payload: {}, idempotencyKey: 'order-1' };

const cleanups: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

function inboxOn(repository: MessageStore, name: string = crypto.randomUUID(), config: InboxConfig = {}) {
  const [errors, handled] = [[] as string[], [] as string[]];
  const logger = { log() {}, warn() {}, error: (line: string) => void errors.push(line) };
  const retention = { historySeconds: 60 };
  const inbox = new InboxService({ name, repository, logger, config: { pollingIntervalMs: 20, retention, ...config } });
  cleanups.push(() => inbox.close());
  const options = { transactional: repository.capabilities.transactions === true };
  const on = (eventType: string, handler: (signal: AbortSignal) => unknown) =>
    inbox.registerHandler(eventType, (_, { signal }) => handler(signal), { ...options, name: eventType });
  inbox.registerHandler('plain', ({ messageId }) => void handled.push(messageId), { ...options, name: 'plain' });
  return { inbox, errors, handled, on };
}

function outboxOn(options: Partial<OutboxOptions> = {}) {
  const outbox = new OutboxService({
    repository: new InMemoryOutboxRepository(),
    publisher: new RecordingPublisher(),
    ...options,
  });
  cleanups.push(() => outbox.close());
  return outbox;
}

type Open = () => Promise<{ store: () => MessageStore; close: () => unknown }>;

const onStore = (open: Open) => () => {
  let server: Awaited<ReturnType<Open>>;
  beforeAll(async () => {
    server = await open();
  });
  afterAll(async () => {
    await server.close();
  });

  test('a reset removes every trace of a box, and nothing of another', async () => {
    const [{ inbox, handled, on }, other] = [inboxOn(server.store()), inboxOn(server.store())];
    on('refused', () => Promise.reject(new PermanentError()));
    on('failing', () => Promise.reject(new Error('Not yet.')));
    await inbox.receiveMessages([input('done'), input('dead', 'refused', 'a'), input('held', 'plain', 'a')]);
    await inbox.receiveMessage(input('retrying', 'failing', 'b'));
    await inbox.flush();
    await inbox.receiveMessages(Array.from({ length: 450 }, (_, n) => input(`waiting-${n}`, 'plain', `key-${n}`)));
    const [pulled] = await inbox.claim();
    await inbox.pause();
    await other.inbox.receiveMessage(input('done'));
    await other.inbox.pause();

    await resetEventForge(inbox);
    expect(await inbox.stats()).toMatchObject(EMPTY);
    expect([await inbox.history.list(), await inbox.paused()]).toEqual([[], []]);
    expect(await other.inbox.receiveMessage(input('done'))).toEqual({ duplicate: true });
    expect([(await other.inbox.stats()).pending, await other.inbox.paused()]).toEqual([1, ['*']]);

    handled.length = 0;
    await inbox.receiveMessages([input('done', 'plain', 'key-0'), input('dead', 'plain', 'a')]);
    await expect(pulled!.complete()).rejects.toThrow('lease');
    await inbox.flush();
    expect(handled.toSorted()).toEqual(['dead', 'done']);
  });

  test('an attempt that never ends is aborted, and polling goes on', async () => {
    const { inbox, handled, on } = inboxOn(server.store());
    const signal = new Promise<AbortSignal>((started) => on('stuck', (given) => new Promise(() => started(given))));
    await inbox.receiveMessage(input('1', 'stuck', 'a'));
    await inbox.startPolling();
    await signal;
    await resetEventForge(inbox);
    expect([(await signal).aborted, inbox.isPolling()]).toEqual([true, true]);
    await inbox.receiveMessage(input('1', 'plain', 'a'));
    await until(() => handled.length === 1);
  });

  test('resets in the middle of a backlog leave no key held, also while another replica polls', async () => {
    const one = inboxOn(server.store(), undefined, { batchSize: 5, leaseSeconds: 600 });
    const two = inboxOn(server.store(), one.inbox.name, { batchSize: 5, leaseSeconds: 600 });
    await Promise.all([one.inbox.startPolling(), two.inbox.startPolling()]);
    const handled = () => [...one.handled, ...two.handled];
    for (let round = 0; round < 5; round++) {
      const some = (length: number, prefix: string) =>
        Array.from({ length }, (_, n) => input(`${prefix}-${n}`, 'plain', `key-${n % 10}`));
      const before = handled().length;
      expect(await one.inbox.receiveMessages(some(200, 'backlog'))).not.toContainEqual({ duplicate: true });
      await until(() => handled().length > before, { intervalMs: 1 });
      await resetEventForge(one.inbox);
      expect(await one.inbox.stats()).toMatchObject(EMPTY);
      await one.inbox.receiveMessages(some(10, `round-${round}`));
      await until(() => new Set(handled().filter((id) => id.startsWith(`round-${round}`))).size === 10);
    }
    expect([...one.errors, ...two.errors]).toEqual([]);
  });

  test("it does not wait for another box's open transaction", async () => {
    const [store, { inbox }] = [server.store(), inboxOn(server.store())];
    const other = inboxOn(store).inbox;
    await inbox.receiveMessage(input('1'));
    const work = async (transaction?: unknown) => {
      await other.receiveMessage(input('1'), transaction);
      await resetEventForge(inbox);
    };
    await (store.capabilities.transactions ? other.withTransaction(work) : work());
    expect([(await inbox.stats()).pending, (await other.stats()).pending]).toEqual([0, 1]);
  });
};

describe(
  'in memory',
  onStore(async () => {
    const store = new InMemoryInboxRepository();
    return { store: () => store, close() {} };
  }),
);

describe(
  'on PostgreSQL',
  onStore(async () => {
    const { url, drop } = await support.createTestDatabase();
    const pool = new pg.Pool({ connectionString: url });
    return { store: () => new PostgresInboxRepository(pool), close: () => pool.end().then(drop) };
  }),
);

support.describeWithMariaDB(
  'on MariaDB',
  onStore(async () => {
    const { url, drop } = await support.createMySqlTestDatabase();
    const pool = mysql.createPool(url);
    return { store: () => new MySqlInboxRepository(pool), close: () => pool.end().then(drop) };
  }),
);

support.describeWithRedis('on Redis', () => {
  let url: string;
  onStore(async () => {
    const redis = await startRedis();
    url = redis.url;
    return { store: () => new RedisInboxRepository({ url }), close: () => redis.stop() };
  })();

  test("an outbox's idempotency keys are forgotten there too, and no other key is touched", async () => {
    const client = new Redis(url);
    cleanups.push(() => client.disconnect());
    const outbox = outboxOn({ reservations: new RedisReservationStore({ url }, { keyPrefix: 'shop.a-1' }) });
    await client.mset('{shop.a-1}:other', 1, '{shopXa-1}:reserved:other', 1);
    await outbox.createMessage(order, NO_TRANSACTION);
    await until(async () => (await client.keys('{shop*')).length === 3);
    await resetEventForge(outbox);
    expect(await client.keys('{shop*')).toHaveLength(2);
    await outbox.createMessage(order, NO_TRANSACTION);
    expect(await outbox.find()).toHaveLength(1);
  });
});

test('every box of an app is emptied once all are at rest, and no hook runs', async () => {
  const calls: string[] = [];
  const publisher = new RecordingPublisher();
  const hooks = { onStart: () => void calls.push('start'), onStop: () => void calls.push('stop') };
  const app = await Test.createTestingModule({
    imports: [
      InboxOutboxModule.forRoot({
        outbox: { repository: InMemoryOutboxRepository, hooks },
        inbox: { repository: InMemoryInboxRepository },
        publisher,
      }),
    ],
  }).compile();
  cleanups.push(() => app.close());
  await app.init();
  const [outbox, inbox] = [app.get(OutboxService), app.get(InboxService)];
  const idle = app.get(BoxRegistry).createInbox({ name: 'idle', repository: new InMemoryInboxRepository() });
  await idle.receiveMessage(input('1'));

  let resetting: Promise<void> | undefined;
  const writeDuringReset = async () => {
    resetting = resetEventForge(app);
    await new Promise(setImmediate);
    await outbox.createMessage({ ...order, delayMs: 60_000 });
    calls.push('wrote');
  };
  inbox.registerHandler('*', writeDuringReset, { name: 'test' });
  await inbox.receiveMessage(input('1'));
  await until(() => resetting !== undefined);
  await resetting;

  expect([await outbox.find(), await idle.find(), calls]).toEqual([[], [], ['start', 'wrote']]);
  expect([outbox, inbox, idle].map((box) => box.isPolling())).toEqual([true, true, false]);
});

test('a store that cannot be emptied is named, before anything is deleted', async () => {
  const { inbox } = inboxOn(new InMemoryInboxRepository());
  await inbox.receiveMessage(input('1'));
  const repository: MessageStore = Object.assign(new InMemoryOutboxRepository(), { clearBox: undefined });
  await expect(resetEventForge(inbox, outboxOn({ repository }))).rejects.toThrow(
    /outbox:default, because its repository has no clearBox/,
  );
  const reservations = { lookUp: async () => [], reserve: async () => {} };
  await expect(resetEventForge(inbox, outboxOn({ reservations }))).rejects.toThrow(/reservation store has no clearBox/);
  expect(await inbox.find()).toHaveLength(1);
});

test('a disabled box is passed over, and what is neither an app with boxes nor a box is refused', async () => {
  await expect(resetEventForge(outboxOn({ enabled: false }))).resolves.toBeUndefined();
  await expect(resetEventForge(undefined as never)).rejects.toThrow(ConfigurationError);
  await expect(resetEventForge(await Test.createTestingModule({}).compile())).rejects.toThrow('InboxOutboxModule');
});
