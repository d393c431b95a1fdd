import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { EventForgeAdmin } from 'event-forge/admin';
import {
  InboxService,
  NO_TRANSACTION,
  OutboxService,
  PermanentError,
  type BoxConfig,
  type OutboxMessageInput,
  type Publisher,
} from 'event-forge/core';
import { InMemoryOutboxRepository } from 'event-forge/testing';
import { causeOf } from '../../../core/src/internal.js';

const logger = { log() {}, warn() {}, error() {} };
const closing: { close(): Promise<void> }[] = [];

afterEach(async () => {
  await Promise.all(closing.splice(0).map((box) => box.close()));
  jest.useRealTimers();
});

/** Refuses each message whose payload is text, with that text. */
const publish: Publisher['publish'] = ({ payload }) => {
  if (typeof payload === 'string') throw new PermanentError(payload);
};

function scene() {
  let aheadMs = 0;
  const repository = new InMemoryOutboxRepository({ clock: { now: () => Date.now() + aheadMs } });
  const admin = new EventForgeAdmin({ repository });
  const outbox = (config: BoxConfig = {}) => {
    const service = new OutboxService({
      repository,
      logger,
      config,
      publisher: { publish },
      destinations: { mail: { publish } },
    });
    closing.push(service);
    return service;
  };
  const writer = outbox();
  return {
    repository,
    admin,
    box: admin.box('outbox'),
    outbox,
    writer,
    pass: (ms: number) => (aheadMs += ms),
    write: (...inputs: Partial<OutboxMessageInput>[]) =>
      writer.createMessages(
        inputs.map((input) => ({ eventType: 'order.placed', payload: 1, ...input })),
        NO_TRANSACTION,
      ),
  };
}

describe('status', () => {
  it('gives each destination its backlog, lag and pause, and says which counts are capped', async () => {
    const { admin, box, write, pass } = scene();
    await write({}, {}, {}, { destination: 'mail' }, { destination: 'mail', delayMs: 3_600_000 });
    await box.pause('mail');
    pass(5000);
    const [status] = await admin.status({ cap: 2 });
    expect(status).toMatchObject({
      box: 'outbox:default',
      pending: 3,
      cappedCounts: ['pending'],
      paused: false,
      settings: null,
    });
    expect(status?.oldestPendingSeconds).toBeGreaterThanOrEqual(5);
    expect(status?.destinations).toMatchObject([
      { destination: 'default', pending: 2, cappedCounts: ['pending'], paused: false, replicas: 0 },
      { destination: 'mail', pending: 1, scheduled: 1, cappedCounts: [], paused: true },
    ]);
  });

  it('shows a replica and its throughput until it stops, and its settings for good', async () => {
    jest.useFakeTimers();
    const { box, outbox, write, pass } = scene();
    const replica = outbox({ retention: { historySeconds: 60 } });
    await write(...Array.from({ length: 20 }, () => ({})), { payload: 'No' });
    await replica.startPolling();
    await jest.advanceTimersByTimeAsync(10_001);
    const status = await box.status();
    expect(status.perSecond).toEqual({ done: expect.closeTo(2), retrying: 0, deferred: 0, dead: expect.closeTo(0.1) });
    expect(status.replicas).toMatchObject([{ pid: process.pid, live: true }]);
    expect(status.replicas[0]?.destinations).toContainEqual(
      expect.objectContaining({ destination: 'default', types: null, totals: expect.objectContaining({ done: 20 }) }),
    );

    pass(60_000);
    expect(await box.status()).toMatchObject({ replicas: [{ live: false }], perSecond: { done: 0 } });
    await replica.stopPolling();
    expect(await box.status()).toMatchObject({ replicas: [], settings: { retention: { historySeconds: 60 } } });
  });

  it('delivers although heartbeats fail, and reports that once', async () => {
    jest.useFakeTimers();
    const { repository, writer, write } = scene();
    repository.heartbeat = () => Promise.reject(new Error('permission denied'));
    const events: string[] = [];
    writer.events$.subscribe(({ type }) => events.push(type));
    await write({});
    await writer.startPolling();
    await jest.advanceTimersByTimeAsync(35_000);
    expect(events).toEqual(['error', 'started', 'done']);
  });
});

describe('dead letters', () => {
  it('groups them by a cause that selects them again', async () => {
    const { box, writer, write } = scene();
    await write(
      ...['Order 17 is unknown', 'Order a-9f is unknown', 'HTTP 404', 'HTTP 503'].map((payload) => ({ payload })),
    );
    await writer.flush();
    const { causes, capped } = await box.deadLetters.causes();
    expect([capped, ...causes.map(({ cause, count }) => `${count} ${cause}`)]).toEqual([
      false,
      '2 PermanentError: Order * is unknown',
      '1 PermanentError: HTTP 404',
      '1 PermanentError: HTTP 503',
    ]);
    const cause = causes[0]!.cause;
    expect([await box.deadLetters.count({ cause }), await box.deadLetters.resolve({ cause })]).toEqual([2, 2]);
    expect((await box.deadLetters.list()).messages.map(({ payload }) => payload)).toEqual(['HTTP 404', 'HTTP 503']);
    await expect(box.deadLetters.resolve({ cause: undefined })).rejects.toThrow('filter.cause is undefined');
  });

  it('cuts a long cause at a line or a whole character', () => {
    expect(causeOf({ name: 'E', message: 'first\nsecond' })).toBe('E: first*');
    expect(causeOf({ name: 'E', message: '😀'.repeat(500) })).toBe(`E: ${'😀'.repeat(98)}*`);
  });

  it('reports the progress of a replay, and stops between batches when told to', async () => {
    const { box, writer, write } = scene();
    await write(...Array.from({ length: 1001 }, () => ({ payload: 'No' })));
    await writer.flush();
    const stop = new AbortController();
    const onProgress = jest.fn((_: number) => stop.abort());
    expect(await box.deadLetters.replay({}, { signal: stop.signal, onProgress })).toBe(1000);
    expect(onProgress.mock.calls).toEqual([[1000]]);
    expect(await box.status()).toMatchObject({ pending: 1000, dead: 1 });
  });
});

describe("the app's settings", () => {
  it('keeps everything while they are unknown, and follows them once a replica has recorded them', async () => {
    const { box, outbox, writer, write, pass } = scene();
    await write({ id: 'a', payload: 'No' }, { id: 'b', payload: 'No' }, { id: 'c', payload: 'No' });
    await writer.flush();
    await box.deadLetters.resolve('a');
    const replica = outbox({ retention: { deadLettersSeconds: 60 } });
    pass(1000);
    expect(await box.sweep()).toMatchObject({ history: 0, deadLetters: 0 });

    await replica.startPolling();
    await replica.stopPolling();
    await box.deadLetters.resolve('b');
    expect((await box.history.list()).messages.map(({ id }) => id)).toEqual(['a']);
    pass(61_000);
    expect(await box.sweep()).toMatchObject({ history: 0, deadLetters: 1 });
  });

  it('keeps the most that any replica wants', async () => {
    const { box, outbox } = scene();
    await outbox({ retention: { historySeconds: 60 } }).startPolling();
    await outbox({ retention: { deadLettersSeconds: 1 } }).startPolling();
    expect((await box.status()).settings?.retention).toEqual({ historySeconds: 60, deadLettersSeconds: null });
  });
});

it('finds messages by id, key or aggregate, in the box and its history', async () => {
  const { box, outbox, write } = scene();
  await write({ id: 'done', aggregateType: 'order', aggregateId: 7 });
  await outbox({ retention: { historySeconds: 60 } }).flush();
  await write({ id: 'waiting', key: '7' }, { id: 'other' });
  const found = async (text: string) => (await box.search(text)).messages.map(({ id, state }) => `${id} ${state}`);
  expect(await found('7')).toEqual(['waiting pending', 'done done']);
  expect(await found('order:7')).toEqual(['done done']);
  expect(await found('other')).toEqual(['other pending']);
});

it("lists, finds and changes one tenant's messages", async () => {
  const { box, writer, write } = scene();
  await write(...['north', 'south', undefined].map((tenant) => ({ id: `of-${tenant}`, tenant, payload: 'No' })));
  await writer.flush();
  await write({ id: 'keyed', key: 'south' });
  const found = async (text: string) => (await box.search(text)).messages.map(({ id }) => id);
  expect([await found('north'), await found('south')]).toEqual([['of-north'], ['keyed']]);
  expect((await box.list({ tenant: 'south' })).messages).toMatchObject([{ id: 'of-south', tenant: 'south' }]);
  expect((await box.deadLetters.causes({ tenant: 'south' })).causes).toMatchObject([{ count: 1 }]);
  expect(await box.deadLetters.resolve({ tenant: 'south' })).toBe(1);
  expect(await box.deadLetters.count({})).toBe(2);
});

it('reports held keys and work that no replica takes, each with its fix', async () => {
  const { admin, repository, box, writer, write } = scene();
  await write({ id: 'head', key: 'k', payload: 'No' }, { key: 'k' }, { key: 'k' });
  await writer.flush();
  expect((await box.heldKeys()).keys).toMatchObject([
    { key: 'k', waiting: 2, head: { id: 'head', errors: [{ message: 'No' }] } },
  ]);

  const inbox = new InboxService({ repository, logger });
  closing.push(inbox);
  inbox.registerHandler('order.*', () => Promise.reject(new Error('Not now')));
  await inbox.receiveMessages(
    ['order.placed', 'invoice.sent'].map((type) => ({ eventType: type, messageId: type, source: 's', payload: 1 })),
  );
  await inbox.flush();
  await inbox.startPolling();
  expect(await admin.box('inbox').unattended()).toEqual([
    { destination: 'default', reason: 'noHandler', eventType: 'invoice.sent', count: 1, capped: false },
    { destination: 'default', reason: 'retryOff', count: 1, capped: false },
  ]);
  expect((await admin.doctor()).map(({ level, check, fix }) => [level, check, fix])).toEqual([
    ['fail', 'unattended', expect.stringContaining('handler')],
    ['fail', 'unattended', expect.stringContaining('enableRetry')],
    ['fail', 'unattended', expect.stringContaining('Start a replica')],
    ['warn', 'held-keys', expect.stringContaining('replay or resolve')],
    ['warn', 'dead-letters', expect.stringContaining('dead-letters causes')],
  ]);
});
