import assert from 'node:assert/strict';
import { NO_TRANSACTION, PermanentError, RetryAfterError, type InboxService } from '../../../../core/src/index.js';
import { has, same } from '../assertions.js';
import { HOUR } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { EVENT_TYPE, keyed, message, namesOf } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import type { InboxSetup, TestApp } from './test-app.js';
import type { TestBox } from './test-box.js';
import { Latch, failing, failure, recorded, type Work } from './work.js';

type Inbox = TestBox<InboxService>;

/** An inbox with these handlers for every type. Its calls are recorded as the handlers' names. */
function withHandlers(app: TestApp, works: Readonly<Record<string, Work | null>>, setup: InboxSetup = {}): Inbox {
  const box = app.inbox({ ...setup, handler: false });
  for (const [name, work] of Object.entries(works)) {
    box.handle(
      '*',
      ({ payload }, context) => {
        box.calls.push([name]);
        return work?.(String(payload), context);
      },
      { name, ...(name === 'untransacted' && { transactional: false }) },
    );
  }
  return box;
}

export const handlers: Topic = serviceTopic(({ it }) => {
  it('routes by type, list, pattern and source', async (app) => {
    const box = app.inbox({ handler: false });
    const calls = { exact: [], listed: [], pattern: [], foreign: [] };
    box.handle('order.paid', recorded(calls.exact));
    box.handle(['order.paid', 'user.joined'], recorded(calls.listed));
    box.handle('order.*', recorded(calls.pattern));
    box.handle('*', recorded(calls.foreign), { source: 'elsewhere' });
    await box.write(
      ['order.paid', 'order.sent', 'user.joined'].map((eventType) => ({ payload: eventType, eventType, key: 'k' })),
    );
    await box.flushes({ done: 3 });
    same<object>(calls, {
      exact: [['order.paid']],
      listed: [['order.paid'], ['user.joined']],
      pattern: [['order.paid'], ['order.sent']],
      foreign: [],
    });
  });

  it.needing('transactions')(
    'retries only the handler that failed, and commits the writes of each once',
    async (app) => {
      const effects = app.outbox();
      const writing =
        (name: string, then?: Work): Work =>
        (given, context) =>
          effects.service.createMessage(message(name)).then(() => then?.(given, context));
      const box = withHandlers(app, {
        untransacted: null,
        bill: writing('bill', failing('a', failure(), 1)),
        ship: writing('ship'),
      });
      await box.write(['a']);
      await box.flushes({ retrying: 1 });
      const { id, doneHandlers, errors } = await box.get('a');
      same([doneHandlers, errors.map(({ handler }) => handler)], [['untransacted', 'ship'], ['bill']]);
      has(await box.service.processNow(id), { done: 1 });
      same(
        [box.seen, namesOf(await effects.service.find())],
        [
          ['untransacted', 'bill', 'ship', 'bill'],
          ['ship', 'bill'],
        ],
      );
    },
  );

  it('gives each handler its own wait and its own attempts', async (app) => {
    const box = withHandlers(
      app,
      { patient: failing('a', new RetryAfterError(HOUR)), eager: failing('a') },
      { config: { backoffBaseSeconds: 0, maxRetries: 1 } },
    );
    await box.write(['a']);
    await box.flushes({ retrying: 1 });
    await box.flushes({ retrying: 1 });
    await box.flushes({});
    same(box.seen, ['patient', 'eager', 'eager']);
  });

  it('retries handlers together that failed together, after exactly their backoff', async (app) => {
    const slowly: Work = (name, context) => box.becomesIdle().then(() => fails(name, context));
    const fails = failing('a', failure(), 2);
    const box = withHandlers(app, { one: fails, two: slowly });
    await box.write(['a']);
    await box.flushes({ retrying: 1 });
    same(box.emitted('retrying')[0]?.delayMs, HOUR);
    has(await box.service.processNow((await box.get('a')).id), { done: 1 });
  });

  it('lets the others finish when one handler gives up, and replays only that one', async (app) => {
    const box = withHandlers(app, { doomed: failing('a', new PermanentError(), 1), shaky: failing('a', failure(), 1) });
    await box.write(['a']);
    await box.flushes({ retrying: 1 });
    const { id } = await box.get('a');
    has(await box.service.processNow(id), { dead: 1 });
    await box.service.deadLetters.replay(id);
    await box.flushes({ done: 1 });
    same(box.seen, ['doomed', 'shaky', 'shaky', 'doomed']);
  });

  it.needing('transactions')('commits nothing that a handler writes before or after its timeout', async (app) => {
    const latch = new Latch();
    const effects = app.outbox();
    await effects.service.open();
    let late: Promise<unknown> = Promise.resolve();
    const work: Work = async (name, context) => {
      await effects.write(['early'], context.transaction);
      await latch.holding()(name, context);
      await effects.write(['late'], context.transaction);
    };
    const box = app.inbox({
      work: (name, context) => (late = Promise.resolve(work(name, context))),
      config: { timeoutMs: 100 },
    });
    await box.write(['a']);
    await box.flushes({ retrying: 1 });
    latch.open();
    await assert.rejects(late);
    await effects.holds({});
  });

  it('leaves a type that it does not know, visibly and with its key, for a replica that does', async (app) => {
    const old = app.inbox({ handler: false });
    old.handle(EVENT_TYPE, recorded(old.calls));
    await old.service.startPolling();
    await old.write(keyed({ payload: 'a1', eventType: 'new.event' }, 'a2', 'b1'));
    await old.emits('done');
    await old.becomesIdle();
    same([old.seen, old.emitted('unhandled')], [['b1'], [{ type: 'unhandled', eventType: 'new.event' }]]);
    await old.service.stopPolling();
    const next = app.inbox({ replica: true });
    await next.flushes({ done: 2 });
    same(next.seen, ['a1', 'a2']);
  });

  it('does not finish a message that is owed to a handler of a newer replica', async (app) => {
    const next = withHandlers(app, { known: failing('a'), added: failing('a', failure(), 1) }, { replica: true });
    const old = withHandlers(app, { known: null });
    await next.write(['a']);
    await next.flushes({ retrying: 1 });
    const { id } = await next.get('a');
    has(await old.service.processNow(id), { deferred: 1 });
    same(
      old.emitted('unhandled').map(({ handler }) => handler),
      ['added'],
    );
    has(await next.service.processNow(id), { done: 1 });
    same([old.seen, next.seen], [['known'], ['known', 'added', 'added']]);
  });

  it('takes up waiting messages when their handler is registered', async (app) => {
    const box = app.inbox({ handler: false });
    await box.write(['a']);
    await box.service.startPolling();
    await box.flushes({});
    await box.becomesIdle();
    box.handle(EVENT_TYPE, recorded(box.calls));
    await box.emits('done');
    same(box.seen, ['a']);
  });

  it.needing('transactions')('leaves a destination that it does not know for a replica that does', async (app) => {
    const next = app.outbox({ replica: true, destinations: { mail: { publish: () => undefined } } });
    await next.service.createMessage({ ...message('a'), destination: 'mail' }, NO_TRANSACTION);
    await app.outbox().flushes({});
    await next.flushes({ done: 1 });
  });
});
