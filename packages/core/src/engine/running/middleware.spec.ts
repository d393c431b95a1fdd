import { setImmediate } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { InMemoryInboxRepository, type InMemoryTransaction } from 'event-forge/testing';
import { defer } from 'rxjs';
import { replicas } from '../../../test/boxes.fixture.js';
import {
  Deferrable,
  InboxService,
  NO_TRANSACTION,
  PermanentError,
  RetryAfterError,
  type InboxConfig,
  type InboxMiddlewareFunction,
  type InboxOptions,
} from '../../index.js';

type Use = (message: any, context: any, next: () => Promise<unknown>) => unknown;
const event = { eventType: 'order.placed', payload: 1 };

function inboxWith(middleware: InboxOptions<InMemoryTransaction>['middleware'], config?: InboxConfig) {
  const logs: string[] = [];
  const log = (line: string) => void logs.push(line);
  const logger = { log, warn: log, error: log };
  const inbox = new InboxService({ repository: new InMemoryInboxRepository(), middleware, logger, config });
  const receive = (...inputs: object[]) =>
    inbox.receiveMessages(
      inputs.map((input, n) => ({ ...event, source: 's', messageId: `${n}`, payload: n, ...input })),
    );
  return { inbox, logs, receive };
}

/** Handles one message with a handler that takes a turn of the event loop, and records how its transaction ends. */
async function handle(use: Use, { fails = false, timeoutMs = 10_000 } = {}) {
  const { inbox, logs, receive } = inboxWith([use], { timeoutMs });
  const steps: string[] = [];
  inbox.registerHandler('*', async (_, { transaction }) => {
    transaction.onCommit(() => steps.push('commit'));
    transaction.onRollback(() => steps.push('rollback'));
    await setImmediate();
    steps.push('handler');
    if (fails) throw new Error('declined');
  });
  await receive({});
  return { ...(await inbox.flush()), steps, log: logs.join() };
}

async function publish(use: Use, fails = false) {
  const { outbox: makeOutbox, publisher, logs } = replicas();
  if (fails) publisher.fail();
  const outbox = makeOutbox({ middleware: [use] });
  await outbox.createMessage(event, NO_TRANSACTION);
  return { ...(await outbox.flush()), calls: publisher.attempts.length, log: logs.join() };
}

it("runs in order around each handler, in that handler's transaction", async () => {
  const steps: unknown[] = [];
  const outer: InboxMiddlewareFunction<InMemoryTransaction> = async (_, { handler, transaction }, next) => {
    steps.push(`before ${handler}`);
    (transaction as InMemoryTransaction | undefined)?.onCommit(() => steps.push('commit'));
    steps.push(await next());
  };
  const inner = {
    name: 'inner',
    use(_message: unknown, _context: unknown, next: () => Promise<unknown>) {
      return defer(() => (steps.push(this.name), next()));
    },
  };
  const { inbox, receive } = inboxWith([outer, inner]);
  inbox.registerHandler('*', () => 'a', { name: 'first' });
  inbox.registerHandler('*', () => defer(async () => 'b'), { name: 'second', transactional: false });
  await receive({});
  expect(await inbox.flush()).toMatchObject({ done: 1 });
  expect(steps).toEqual(['before first', 'inner', 'a', 'commit', 'before second', 'inner', 'b']);
});

it('runs around publishers, but not around loadPayload or deferred calls', async () => {
  class Mail {
    @Deferrable()
    send() {}
  }
  const seen: unknown[] = [];
  const outbox = replicas().outbox({
    deferrables: [new Mail()],
    hooks: { loadPayload: () => 'loaded' },
    middleware: [({ payload }, { attempt, signal }, next) => (seen.push([payload, attempt, signal.aborted]), next())],
  });
  await outbox.createMessage(event, NO_TRANSACTION);
  await outbox.schedule(Mail, { transaction: NO_TRANSACTION }).send();
  expect(await outbox.flush()).toMatchObject({ done: 2 });
  expect(seen).toEqual([['loaded', 1, false]]);
});

it('refuses an entry that is no middleware', () => {
  expect(() =>
    inboxWith([
      class Audit {
        use() {}
      } as never,
    ]),
  ).toThrow(/inbox.middleware\[0\] is the function or class Audit/);
  expect(() => replicas().outbox({ middleware: [{ use: 1 } as never] })).toThrow(/outbox.middleware\[0\]/);
});

describe('a middleware that', () => {
  it('never calls next fails the attempt, and a later call runs nothing', async () => {
    let late!: () => Promise<unknown>;
    const use: Use = (_, __, next) => void (late = next);
    const handled = await handle(use);
    await late();
    expect(handled).toMatchObject({ done: 0, retrying: 1, steps: [] });
    expect(handled.log).toContain('inbox.middleware[0] ended without calling next()');
    expect(await publish(use)).toMatchObject({ done: 0, retrying: 1, calls: 0 });
  });

  it('calls next twice runs the work once, and is told', async () => {
    const use: Use = async (_, __, next) => [await next().catch(() => undefined), await next()];
    const log = expect.stringContaining('called next() twice');
    expect(await handle(use)).toMatchObject({ done: 1, steps: ['handler', 'commit'], log });
    expect(await handle(use, { fails: true })).toMatchObject({ retrying: 1, steps: ['handler', 'rollback'] });
    expect(await publish(use)).toMatchObject({ done: 1, calls: 1, log });
  });

  it.each<[string, Use]>([
    ['does not await next', (_, __, next) => void next()],
    ['swallows the error', (_, __, next) => next().catch(() => 'fine')],
  ])('%s changes no outcome', async (_, use) => {
    expect(await handle(use)).toMatchObject({ done: 1, steps: ['handler', 'commit'] });
    const log = expect.stringContaining('declined');
    expect(await handle(use, { fails: true })).toMatchObject({ retrying: 1, steps: ['handler', 'rollback'], log });
    expect(await publish(use, true)).toMatchObject({ done: 0, retrying: 1 });
  });

  it('throws decides the outcome, and the rollback waits for the handler', async () => {
    const gives =
      (error: Error): Use =>
      (_, __, next) =>
        Promise.race([next(), Promise.reject(error)]);
    expect(await handle(gives(new PermanentError()))).toMatchObject({ dead: 1, steps: ['handler', 'rollback'] });
    expect(await handle(gives(new RetryAfterError(1000)), { fails: true })).toMatchObject({ deferred: 1 });
  });

  it('outlasts timeoutMs cannot start the handler any more', async () => {
    let late!: () => Promise<unknown>;
    const handled = await handle((_, __, next) => new Promise(() => (late = next)), { timeoutMs: 10 });
    await expect(late()).rejects.toThrow('did not end within');
    expect(handled).toMatchObject({ retrying: 1, steps: [] });
  });
});

describe('in a batch', () => {
  it('sees each message, and one that it refuses fails alone', async () => {
    const { inbox, receive } = inboxWith([
      ({ payload }, _, next) => (payload === 2 ? Promise.reject(new PermanentError()) : next()),
    ]);
    const handled: unknown[] = [];
    inbox.registerHandler('*', async (all) => void handled.push(...all.map(({ payload }) => payload)), { batch: true });
    await receive({}, {}, {}, {});
    expect(await inbox.flush()).toMatchObject({ done: 3, dead: 1 });
    expect(handled).toEqual([0, 1, 3]);
  });

  it('sees one tenant, and cannot hide the failures that the handler reports', async () => {
    const calls: unknown[] = [];
    const { inbox, receive } = inboxWith([
      async (message, { messages }, next) => {
        if (message === messages[0]) calls.push(messages.map(({ tenant }) => tenant).join());
        await next();
      },
    ]);
    const check = async ({ payload }: { payload: unknown }) => payload === 0 && Promise.reject(new PermanentError());
    inbox.registerHandler('*', (all) => Promise.allSettled(all.map(check)), { batch: true });
    await receive({ tenant: 'north' }, { tenant: 'south' }, { tenant: 'north' });
    expect(await inbox.flush()).toMatchObject({ done: 2, dead: 1 });
    expect(calls.sort()).toEqual(['north', 'north,north', 'south']);
  });

  it('of thousands does not overflow the stack', async () => {
    const sizes: number[] = [];
    const publishBatch = async ({ length }: readonly unknown[]) => void sizes.push(length);
    const pass: Use = (_, __, next) => next();
    const outbox = replicas().outbox({
      publisher: { publish() {}, publishBatch, batch: { size: 2000 } },
      middleware: [pass, pass, pass, pass, pass],
      config: { batchSize: 2000 },
    });
    await outbox.createMessages(
      Array.from({ length: 2000 }, () => event),
      NO_TRANSACTION,
    );
    await outbox.flush();
    expect(sizes).toEqual([2000]);
  });
});
