import assert from 'node:assert/strict';
import { AttemptTimeoutError, DestinationUnavailableError, RetryAfterError } from '../../../../core/src/index.js';
import { eventually, same, sameMembers } from '../assertions.js';
import { HOUR, MOMENT } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { numbered } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { failing, failure, recorded } from './work.js';

const fails = (): Promise<never> => Promise.reject(failure());
const twoAnHour = { max: 2, perMs: HOUR };

export const policies: Topic = serviceTopic(({ it, both }) => {
  it("runs a handler with its own concurrency in those slots, and in none of the box's", async (app) => {
    const latch = app.latch();
    const box = app.inbox({ handler: false, config: { concurrency: 1 } });
    box.handle('own', recorded(box.calls, latch.holding()), { name: 'own', concurrency: 2 });
    box.handle('shared', recorded(box.calls), { name: 'shared' });
    await box.write([...numbered('o', 5, { eventType: 'own' }), ...numbered('s', 3, { eventType: 'shared' })]);
    await box.service.startPolling();
    await box.emits('done', 3);
    await box.begins('o1');
    await box.becomesIdle();
    sameMembers(box.seenOf('o'), ['o0', 'o1']);
    latch.open();
    await box.emits('done', 8);
  });

  it("applies each handler's timeout, retries and backoff to it alone, on one message", async (app) => {
    const latch = app.latch();
    const calls = { once: [] as string[][], thrice: [] as string[][] };
    const box = app.inbox({ config: { maxRetries: 10 } });
    box.handle('*', recorded(calls.once, latch.holding()), { name: 'once', timeoutMs: MOMENT, maxRetries: 0 });
    box.handle('*', recorded(calls.thrice, fails), { name: 'thrice', maxRetries: 2, backoffSeconds: () => 0 });
    await box.write(['a']);
    await box.service.startPolling();
    await box.emits('dead');
    same([box.seen.length, calls.once.length, calls.thrice.length], [1, 1, 3]);
    assert.ok(latch.signals[0]?.reason instanceof AttemptTimeoutError);
  });

  it("prefers a message's own maxRetries to its handler's", async (app) => {
    const box = app.inbox({ handler: false });
    box.handle('*', fails, { maxRetries: 0 });
    await box.write(['a', { payload: 'b', maxRetries: 1 }]);
    await box.flushes({ dead: 1, retrying: 1 });
    await box.holds({ a: 'dead', b: 'retrying' });
  });

  it.needing('transactions')('gives each destination its own settings', async (app) => {
    const latch = app.latch();
    const calls: string[][] = [];
    const publisher = {
      publish: recorded(calls, (name, context) => (name === 'm0' ? fails() : latch.holding()(name, context))),
    };
    const box = app.outbox({
      work: failing('m0'),
      destinations: { mail: { publisher, eventType: '*', concurrency: 1, maxRetries: 0 } },
    });
    await box.write(numbered('m', 4));
    await box.service.startPolling();
    await Promise.all([box.emits('dead'), box.emits('retrying'), box.emits('done', 3)]);
    await eventually('the second has begun', () => calls.length > 1);
    await box.becomesIdle();
    same([calls.flat(), box.emitted('dead')[0]?.destination], [['m0', 'm1'], 'mail']);
  });

  both.needing('rateLimits')('keeps a rate limit across replicas, and charges nothing for the wait', async (open) => {
    const config = { rateLimit: twoAnHour, maxRetries: 0 };
    const [one, two] = [open({ config }), open({ config, replica: true })];
    await one.write(numbered('m', 5));
    await Promise.all([one.service.flush(), two.service.flush()]);
    await two.flushes({});
    same(one.seen.length + two.seen.length, 2);
    same(
      (await one.service.find()).map(({ state, attempts }) => `${state} ${attempts}`),
      ['pending 0', 'pending 0', 'pending 0'],
    );
    await one.service.startPolling();
    await one.becomesIdle();
  });

  both.needing('rateLimits')('goes on by itself, in order, as the rate limit allows', async (open, app) => {
    const box = open({ config: { rateLimit: { max: 1, perMs: 100 } } });
    await box.write(numbered('m', 3, { key: 'k' }));
    await box.service.startPolling();
    for (const done of [1, 2, 3]) {
      await box.emits('done', done);
      await app.run.pass(110);
    }
    same(box.seen, ['m0', 'm1', 'm2']);
  });

  it.needing('rateLimits')('leaves the slots to other handlers while one waits for its rate limit', async (app) => {
    const box = app.inbox({ handler: false, config: { concurrency: 1 } });
    box.handle('limited', recorded(box.calls), { name: 'limited', rateLimit: twoAnHour });
    box.handle('other', recorded(box.calls), { name: 'other' });
    await box.write([...numbered('l', 5, { eventType: 'limited' }), ...numbered('o', 5, { eventType: 'other' })]);
    await box.flushes({ done: 7 });
    same(box.seenOf('l'), ['l0', 'l1']);
  });

  it.needing('rateLimits')(
    "runs a message's other handler once, while the message waits for a rate limit",
    async (app) => {
      const limited: string[][] = [];
      const box = app.inbox();
      box.handle('*', recorded(limited), { name: 'limited', rateLimit: { max: 1, perMs: 100 } });
      await box.write(numbered('m', 3));
      await box.service.startPolling();
      for (const done of [1, 2, 3]) {
        await box.emits('done', done);
        await app.run.pass(110);
      }
      sameMembers(box.seen, ['m0', 'm1', 'm2']);
      sameMembers(limited.flat(), box.seen);
    },
  );

  both.needing('rateLimits')(
    'counts each call of a batch that is split, and still finds the message at fault',
    async (open, app) => {
      const work = (names: string[]): undefined => (names.includes('m1') ? assert.fail() : undefined);
      const box = open({ batch: { work }, config: { rateLimit: { max: 1, perMs: 50 }, maxRetries: 0 } });
      await box.write(numbered('m', 2));
      await box.service.startPolling();
      await eventually('it is a dead letter', () => app.run.pass(55).then(() => box.emitted('dead').length > 0));
      same(box.calls, [['m0', 'm1'], ['m0'], ['m1']]);
      assert.ok(box.spy.count('takePermits') >= 3);
    },
  );

  both('makes a dead letter of a message that is put off for longer than maxDeferralSeconds', async (open, app) => {
    const box = open({ work: () => Promise.reject(new RetryAfterError(1)), config: { maxDeferralSeconds: 0.2 } });
    await box.write(['a']);
    await box.flushes({ deferred: 1 });
    await app.run.pass(500);
    await box.flushes({ dead: 1 });
    assert.match((await box.get('a')).errors[0]?.message ?? '', /maxDeferralSeconds \(0.2\)/);
    await box.service.deadLetters.replay((await box.get('a')).id);
    await box.flushes({ deferred: 1 });
  });

  it("counts each handler's deferrals from its own first one, and does not wait for a delay that is too long", async (app) => {
    const box = app.inbox({ handler: false });
    const later = (delayMs: number) => (): Promise<never> => Promise.reject(new RetryAfterError(delayMs));
    box.handle('a', later(1), { name: 'bounded', maxDeferralSeconds: 0.2 });
    box.handle('a', recorded(box.calls, failing('a', new RetryAfterError(1), 2)), {
      name: 'patient',
      maxDeferralSeconds: 60,
    });
    box.handle('b', later(HOUR), { name: 'hopeless', maxDeferralSeconds: 60 });
    await box.write(['a', 'b'].map((payload) => ({ payload, eventType: payload })));
    await box.flushes({ deferred: 1, dead: 1 });
    await app.run.pass(500);
    await box.flushes({ retrying: 1 });
    await app.run.pass(5);
    await box.flushes({ dead: 1 });
    same([box.seen.length, (await box.get('a')).errors.map(({ handler }) => handler)], [3, ['bounded']]);
  });

  it("runs a handler that had no slot although the message's other handler failed, while retry is off", async (app) => {
    const latch = app.latch();
    const late: string[][] = [];
    const box = app.inbox({ work: fails, config: { enableRetry: false, backoffBaseSeconds: 0 } });
    box.handle('*', recorded(late, latch.holding()), { name: 'late', concurrency: 1 });
    await box.write(['a', 'b']);
    await box.service.startPolling();
    await box.emits('deferred');
    latch.open();
    await app.run.pass(1);
    await box.emits('retrying', 2);
    sameMembers(box.seen, ['a', 'b']);
    sameMembers(late.flat(), ['a', 'b']);
    same(
      (await box.service.find()).map(({ attempts, errors }) => [attempts, errors.length]),
      [
        [1, 1],
        [1, 1],
      ],
    );
  });

  it.needing('rateLimits')('goes on without a handler that is both in an outage and at its rate limit', async (app) => {
    const box = app.inbox({ handler: false });
    box.handle('*', () => Promise.reject(new DestinationUnavailableError()), {
      name: 'away',
      rateLimit: { max: 1, perMs: HOUR },
    });
    box.handle('*', recorded(box.calls), { name: 'healthy' });
    await box.write(['first']);
    await box.service.startPolling();
    await box.begins('first');
    await box.write(numbered('m', 5));
    await eventually('the healthy handler has had all', () => box.seen.length === 6);
    await box.becomesIdle();
  });

  it.needing('transactions').needing('rateLimits')(
    'takes no permit before the publisher has connected',
    async (app) => {
      const latch = app.latch();
      let connects = 0;
      const connect = (): unknown => (connects++, latch.holding()('', { attempt: 1, signal: AbortSignal.abort() }));
      const box = app.outbox({ publisher: { connect, publish: () => undefined }, config: { rateLimit: twoAnHour } });
      await box.write(['a']);
      await box.service.startPolling();
      await eventually('it was claimed', async () => (await box.get('a')).state === 'inFlight');
      await box.becomesIdle();
      same([connects, box.spy.count('takePermits')], [1, 0]);
      latch.open();
      await box.emits('done');
    },
  );

  it.needing('rateLimits')(
    'frees the slot of a split batch that waits for a permit, and gives it back at a stop',
    async (app) => {
      const box = app.inbox({ handler: false, config: { concurrency: 1 } });
      const options = { name: 'batch', batch: true, transactional: false, rateLimit: { max: 1, perMs: HOUR } } as const;
      box.service.registerHandler('batched', fails, options);
      box.handle('other', recorded(box.calls), { name: 'other' });
      await box.write(numbered('b', 2, { eventType: 'batched' }));
      await box.service.startPolling();
      await eventually('it has had its permit', () => box.spy.count('takePermits') > 0);
      await box.write([{ payload: 'o', eventType: 'other' }]);
      await box.emits('done');
      await box.service.stopPolling();
      same([box.logs.filter((line) => line.includes('drain')), (await box.service.stats()).pending], [[], 2]);
    },
  );

  both.needing('rateLimits')(
    'keeps batches full under a rate limit, when each key has several messages',
    async (open) => {
      const box = open({ batch: { size: 3 }, config: { rateLimit: twoAnHour } });
      await box.write(['a', 'b', 'c'].flatMap((key) => numbered(key, 6, { key })));
      await box.flushes({ done: 6 });
      same(
        box.calls.map(({ length }) => length),
        [3, 3],
      );
    },
  );
});
