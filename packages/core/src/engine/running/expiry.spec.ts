import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { InMemoryInboxRepository, InMemoryOutboxRepository, runUntilIdle } from 'event-forge/testing';
import { filter, firstValueFrom } from 'rxjs';
import { until } from '../../../../../libs/test-support/src/index.js';
import { replicas } from '../../../test/boxes.fixture.js';
import {
  DestinationUnavailableError,
  InboxPublisher,
  InboxService,
  NO_TRANSACTION,
  PermanentError,
  RetryAfterError,
} from '../../index.js';

const MINUTE = 60_000;
const config = { leaseSeconds: 3600, backoffBaseSeconds: 3600, retention: { historySeconds: 86_400 } };
const open: { close(): Promise<void> }[] = [];
afterEach(async () => {
  await Promise.all(open.splice(0).map((service) => service.close()));
  jest.restoreAllMocks();
});

function scene() {
  const boxes = replicas();
  const realNow = performance.now.bind(performance);
  let skipped = 0;
  jest.spyOn(performance, 'now').mockImplementation(() => realNow() + skipped);
  return {
    ...boxes,
    /** Moves both the store's clock, and the one by which a lease follows it. */
    pass: (ms: number) => {
      skipped += ms;
      boxes.clock.advance(ms);
    },
    outbox: (options: any = {}) => {
      const outbox = boxes.outbox({ ...options, config: { ...config, ...options.config } });
      open.push(outbox);
      const put = (...inputs: any[]) => outbox.createMessages(inputs, NO_TRANSACTION);
      return Object.assign(outbox, { put });
    },
    inbox: (more: object = {}, repository = boxes.stores.inbox) => {
      const log = (line: string) => void boxes.logs.push(line);
      const inbox = new InboxService({
        repository,
        logger: { log, warn: log, error: log },
        config: { ...config, ...more },
      });
      open.push(inbox);
      const put = (...inputs: any[]) =>
        inbox.receiveMessages(inputs.map((input) => ({ source: 'shop', messageId: input.payload, ...input })));
      return Object.assign(inbox, { put });
    },
  };
}

const lasting = (payload: string, more: object = {}) => ({ eventType: 'code', key: 'user', payload, ...more });
const brief = (payload: string, more: object = {}) => lasting(payload, { expiresInMs: MINUTE, ...more });
const endings = async ({ history }: any) =>
  Object.fromEntries((await history.list()).map(({ payload, state }: any) => [payload, state]));
const fail = (error: Error) => {
  throw error;
};

describe('a message that expires while it waits', () => {
  it.each([
    ['a retry', new Error('Failed.')],
    ['a deferral', new RetryAfterError(60 * MINUTE)],
  ])('for %s frees its key then', async (_, error) => {
    const { outbox: create, pass, logs } = scene();
    const outbox = create({ publisher: { publish: ({ payload }: any) => payload === 'a' && fail(error) } });
    await outbox.put(brief('a'), lasting('b'));
    await outbox.flush();
    pass(MINUTE / 2);
    expect(await outbox.flush()).toEqual({ done: 0, retrying: 0, deferred: 0, dead: 0 });
    pass(MINUTE / 2);
    expect(await runUntilIdle(outbox)).toMatchObject({ done: 1, expired: 1 });
    expect(logs.filter((line) => line.includes('expired before'))).toHaveLength(1);
  });

  it('for a slot, or behind its key in the same claim, is not published', async () => {
    const { outbox: create, pass } = scene();
    const outbox = create({ publisher: { publish: () => pass(MINUTE) }, config: { concurrency: 1 } });
    await outbox.put(brief('a'), brief('b'), brief('c', { key: 'other' }), lasting('d'));
    await outbox.flush();
    expect(await endings(outbox)).toEqual({ a: 'done', b: 'expired', c: 'expired', d: 'done' });
  });

  it('for a permit takes none', async () => {
    const { inbox: create, pass } = scene();
    const inbox = create();
    inbox.registerHandler('*', () => {}, { rateLimit: { max: 1, perMs: 2 * MINUTE } });
    await inbox.put(brief('a'), brief('b'), lasting('c'));
    await inbox.flush();
    pass(3 * MINUTE);
    await inbox.flush();
    expect(await endings(inbox)).toEqual({ a: 'done', b: 'expired', c: 'done' });
  });

  it('for a connection is not handled', async () => {
    const { inbox: create, pass, stores } = scene();
    const inbox = create();
    const handler = jest.fn();
    inbox.registerHandler('*', handler);
    await inbox.put(brief('a'));
    const transaction = stores.inbox.transaction.bind(stores.inbox);
    jest.spyOn(stores.inbox, 'transaction').mockImplementation((...args) => (pass(MINUTE), transaction(...args)));
    expect(await inbox.flush()).toMatchObject({ done: 0, deferred: 0, expired: 1 });
    expect(handler).not.toHaveBeenCalled();
  });

  it('for its second handler keeps what the first has done', async () => {
    const { inbox: create, pass } = scene();
    const inbox = create();
    const second = jest.fn();
    inbox.registerHandler('*', () => pass(MINUTE), { name: 'first' });
    inbox.registerHandler('*', second, { name: 'second' });
    await inbox.put(brief('a'));
    await inbox.flush();
    expect(await inbox.history.list()).toMatchObject([{ state: 'expired', doneHandlers: ['first'] }]);
    expect(second).not.toHaveBeenCalled();
  });

  it('through an outage does not count as a recovery', async () => {
    const { outbox: create, pass } = scene();
    const publish = () => fail(new DestinationUnavailableError('Away.'));
    const outbox = create({
      publisher: { publish },
      hooks: { loadPayload: ({ payload }: any) => pass(payload === 'b' ? MINUTE : 0) },
    });
    const events: string[] = [];
    outbox.events$.subscribe(({ type }) => events.push(type));
    await outbox.put(brief('a'));
    await outbox.flush();
    pass(MINUTE);
    await outbox.put(brief('b'));
    await outbox.flush();
    expect(events).toEqual(['unavailable', 'expired', 'expired']);
  });

  it.each([
    ['as a dead letter', new PermanentError()],
    ['while retry is off', new Error('Failed.')],
  ])('%s is removed by a polling box, even after a restart', async (_, error) => {
    const { inbox: create, pass } = scene();
    const [before, inbox] = [create(), create({ retention: { ...config.retention, sweepIntervalMs: 10 } })];
    for (const each of [before, inbox]) each.registerHandler('*', ({ payload }) => payload === 'a' && fail(error));
    await before.put(brief('a'), lasting('b'));
    await before.flush();
    await before.sweep();
    expect(await endings(inbox)).toEqual({});
    await inbox.startPolling();
    pass(MINUTE);
    await until(async () => (await inbox.history.count()) === 2);
    expect(await endings(inbox)).toEqual({ a: 'expired', b: 'done' });
  });
});

it('does not search for expired messages in a box that has none with an expiry', async () => {
  const { outbox: create, stores } = scene();
  const outbox = create({
    publisher: { publish: () => fail(new PermanentError()) },
    config: { retention: { sweepIntervalMs: 10 } },
  });
  await outbox.put(lasting('a'));
  await outbox.flush();
  const [sweep, scan] = [jest.spyOn(stores.outbox, 'sweep'), jest.spyOn(stores.outbox, 'scan')];
  await outbox.startPolling();
  await until(() => sweep.mock.calls.length > 1);
  expect(scan).not.toHaveBeenCalled();
});

it('gets past what has expired during an outage in a few claims, although a probe is one message', async () => {
  const { outbox: create, pass, stores } = scene();
  const publish = ({ payload }: any) => payload === 'old' && fail(new DestinationUnavailableError('Away.'));
  const outbox = create({ publisher: { publish } });
  await outbox.put(...Array.from({ length: 300 }, () => brief('old', { key: null })), lasting('new'));
  await outbox.flush();
  pass(MINUTE);
  const claim = jest.spyOn(stores.outbox, 'claim');
  const done = firstValueFrom(outbox.events$.pipe(filter(({ type }) => type === 'done')));
  // The sweep at the start of polling is held back, so that only claims get past them.
  jest.spyOn(stores.outbox, 'scan').mockResolvedValue({ messages: [], next: null });
  await outbox.startPolling();
  await done;
  expect(claim.mock.calls.length).toBeLessThan(30);
});

describe('a batch', () => {
  it('leaves out what has expired by its call, and blames the right message', async () => {
    const { outbox: create, pass } = scene();
    const publishBatch = jest.fn((messages: any[]) =>
      messages.map(({ payload }) =>
        payload === 'd' ? { status: 'rejected', reason: new PermanentError() } : { status: 'fulfilled' },
      ),
    );
    const loadPayload = ({ payload }: any) => pass(payload === 'd' ? MINUTE : 0);
    const outbox = create({
      publisher: { publish() {}, publishBatch, batch: { mode: 'fifo' } },
      hooks: { loadPayload },
    });
    await outbox.put(brief('a'), lasting('b'), brief('c'), lasting('d'));
    expect(await outbox.flush()).toMatchObject({ done: 1, expired: 2, dead: 1 });
    expect(publishBatch.mock.calls).toMatchObject([[[{ payload: 'b' }, { payload: 'd' }], {}]]);
    expect(await endings(outbox)).toEqual({ a: 'expired', b: 'done', c: 'expired' });
  });

  it('leaves out what expires while it waits for its connection, and does not mark that as handled', async () => {
    const { inbox: create, pass, stores } = scene();
    const inbox = create();
    const calls: string[] = [];
    const handler = async (messages: any[]) => {
      calls.push(messages.map(({ payload }) => payload).join(''));
      return messages.map(({ payload }) =>
        payload === 'd'
          ? { status: 'rejected' as const, reason: new PermanentError() }
          : { status: 'fulfilled' as const },
      );
    };
    inbox.registerHandler('*', handler, { batch: { mode: 'fifo' } });
    await inbox.put(brief('a'), lasting('b'), brief('c', { expiresInMs: 2 * MINUTE }), lasting('d'));
    const transaction = stores.inbox.transaction.bind(stores.inbox);
    jest.spyOn(stores.inbox, 'transaction').mockImplementation((...args) => (pass(MINUTE), transaction(...args)));
    expect(await inbox.flush()).toMatchObject({ done: 1, expired: 2, dead: 1 });
    expect(calls).toEqual(['bcd', 'b']);
    expect(await endings(inbox)).toEqual({ a: 'expired', b: 'done', c: 'expired' });
  });

  it.each([
    ['all', [brief('a')], []],
    ['some', [brief('a'), lasting('b')], ['b']],
  ])('of which %s expires while its permit is taken is published without that', async (_, inputs, expected) => {
    const { outbox: create, pass, stores } = scene();
    const published: string[] = [];
    const publishBatch = (messages: any[]) => void published.push(...messages.map(({ payload }) => payload));
    const outbox = create({
      publisher: undefined,
      destinations: {
        default: {
          publisher: { publish() {}, publishBatch, batch: { mode: 'fifo' } },
          rateLimit: { max: 9, perMs: 1 },
        },
      },
    });
    await outbox.put(...inputs);
    const take = stores.outbox.takePermits.bind(stores.outbox);
    jest.spyOn(stores.outbox, 'takePermits').mockImplementation((...args) => (pass(MINUTE), take(...args)));
    expect(await outbox.flush()).toMatchObject({ done: expected.length, expired: 1 });
    expect(published).toEqual(expected);
  });

  it('is not split into calls for messages that have expired meanwhile', async () => {
    const { inbox: create, pass } = scene();
    const inbox = create();
    const calls: string[] = [];
    const handler = async (messages: any[]) => {
      if (calls.push(messages.map(({ payload }) => payload).join('')) > 1) return;
      pass(MINUTE);
      fail(new Error('Failed.'));
    };
    inbox.registerHandler('*', handler, { batch: { mode: 'fifo' } });
    await inbox.put(brief('a'), brief('b'), brief('c'), lasting('d'));
    await inbox.flush();
    expect(calls).toEqual(['abcd', 'd']);
    expect(await endings(inbox)).toEqual({ a: 'expired', b: 'expired', c: 'expired', d: 'done' });
  });
});

it('does not merge a message that has an expiry', async () => {
  const { outbox: create } = scene();
  const outbox = create({ hooks: { merge: (_: any, later: any) => later } });
  await outbox.put(lasting('a'), brief('b'), lasting('c'));
  expect(await outbox.flush()).toMatchObject({ done: 3 });
});

it('gives an inbox the expiry and the time of writing, and still recognises a duplicate', async () => {
  const { outbox: createOutbox, inbox: createInbox, clock, pass } = scene();
  const inbox = createInbox();
  const handled: unknown[] = [];
  inbox.registerHandler('*', (message) => void handled.push(message));
  const outbox = createOutbox({ publisher: new InboxPublisher(inbox) });
  const writtenAt = new Date(clock.now());
  await outbox.put(brief('a'), brief('b', { expiresInMs: 2 * MINUTE }));
  pass(MINUTE / 2);
  await outbox.flush();
  await outbox.history.replay({});
  pass(MINUTE / 2);
  expect(await runUntilIdle(inbox, outbox)).toMatchObject({ done: 2, expired: 2 });
  expect(handled).toMatchObject([{ payload: 'b', writtenAt, expiresAt: new Date(+writtenAt + 2 * MINUTE) }]);

  await inbox.put(lasting('late', { expiresAt: writtenAt }));
  expect(await inbox.flush()).toMatchObject({ expired: 1 });
  expect(await inbox.put(lasting('late'))).toEqual([{ duplicate: true }]);
});

it("lets a handler pass its message's fields on to an outbox", async () => {
  const outbox = scene().outbox();
  await outbox.put(lasting('a', { writtenAt: new Date(0) }));
  expect(await outbox.flush()).toMatchObject({ done: 1 });
});

it.each([
  [{ expiresInMs: 0 }, /expiresInMs/],
  [{ expiresAt: '2999-01-01' }, /expiresAt.*valid Date/],
  [{ expiresInMs: 5, expiresAt: new Date() }, /cannot be given with expiresAt/],
  [{ expiresInMs: 5, scheduledAt: new Date() }, /Use expiresAt/],
  [{ expiresInMs: 5, delayMs: 5 }, /more than delayMs/],
  [{ expiresAt: new Date(5), scheduledAt: new Date(5) }, /later than scheduledAt/],
])('refuses a contradictory or invalid expiry (%#)', async (fields, problem) => {
  await expect(scene().outbox().put(lasting('a', fields))).rejects.toThrow(problem);
});

describe('a store without the capability', () => {
  const without = <Store extends object>(store: Store): Store =>
    Object.assign(store, { capabilities: { transactions: true } });

  it('makes a write with an expiry fail', async () => {
    const outbox = scene().outbox({ repository: without(new InMemoryOutboxRepository()) });
    await expect(outbox.put(lasting('a'), brief('b'))).rejects.toThrow(/expiresInMs.*does not support expiry/);
    expect(await outbox.find()).toEqual([]);
  });

  it('takes a delivery without its expiry, and warns', async () => {
    const { outbox: createOutbox, inbox: createInbox, logs } = scene();
    const inbox = createInbox({}, without(new InMemoryInboxRepository()));
    const outbox = createOutbox({ publisher: new InboxPublisher(inbox) });
    await outbox.put(brief('a'));
    await outbox.flush();
    expect((await inbox.find()).map(({ expiresAt }) => expiresAt)).toEqual([undefined]);
    expect(logs.join()).toMatch(/received without the expiry/);
  });
});
