import { PermanentError, RetryAfterError } from '../../../../core/src/index.js';
import { between, has, same } from '../assertions.js';
import { HOUR, MOMENT } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import type { TestBox } from './test-box.js';
import { failing, failure } from './work.js';

/** Fails a message until it is dead, and resolves to the waits in between. */
async function waitsOf(box: TestBox): Promise<number[]> {
  await box.write(['a']);
  const { id } = await box.get('a');
  while ((await box.service.processNow(id)).retrying > 0);
  return box.emitted('retrying').map(({ delayMs }) => delayMs);
}

export const retries: Topic = serviceTopic(({ it, both }) => {
  both('doubles the wait up to its cap, and keeps every error with the dead letter', async (open) => {
    const box = open({
      config: { maxRetries: 4, backoffBaseSeconds: 1.5, maxBackoffSeconds: 10 },
      work: (_, { attempt }) => Promise.reject(new Error(`Attempt ${attempt}`)),
    });
    same(await waitsOf(box), [1500, 3000, 6000, 10_000]);
    const [dead] = await box.service.deadLetters.list();
    same(
      dead?.errors.map(({ attempt, message: text }) => [attempt, text]),
      [1, 2, 3, 4, 5].map((n) => [n, `Attempt ${n}`]),
    );
  });

  both('only ever lengthens a wait by jitter', async (open) => {
    const box = open({ config: { maxRetries: 3, backoffBaseSeconds: 1, jitter: 0.5 }, work: failing('a') });
    const waits = await waitsOf(box);
    for (const [index, least] of [1000, 2000, 4000].entries()) between(waits[index], least, least * 1.5);
  });

  both('asks a custom function for the wait, and uses the formula if that fails', async (open, app) => {
    app.expectsErrors = true;
    const error = failure();
    const backoffSeconds = (count: number, given: unknown): number => (count < 2 && given === error ? count + 7 : NaN);
    const box = open({ config: { maxRetries: 3, backoffBaseSeconds: 1, backoffSeconds }, work: failing('a', error) });
    same(await waitsOf(box), [7000, 8000, 4000]);
    same(box.emitted('error').length, 1);
  });

  both('retries when the wait is over, without a poll', async (open, { run }) => {
    const box = open({ config: { backoffBaseSeconds: MOMENT / 1000 }, work: failing('a', failure(), 1) });
    await box.write(['a']);
    await box.service.startPolling();
    await box.emits('retrying');
    await run.pass(MOMENT);
    await box.emits('done');
    same(box.seen, ['a', 'a']);
  });

  both("prefers a message's own maxRetries", async (open) => {
    const box = open({ work: () => Promise.reject(failure()) });
    await box.write([{ payload: 'a', maxRetries: 0 }, 'b']);
    await box.flushes({ dead: 1, retrying: 1 });
    await box.holds({ a: 'dead', b: 'retrying' });
  });

  both('uses no attempt for RetryAfterError, and holds the key meanwhile', async (open) => {
    const box = open({ config: { maxRetries: 0 }, work: failing('a1', new RetryAfterError(HOUR)) });
    await box.write(keyed('a1', 'a2'));
    await box.flushes({ deferred: 1 });
    has(await box.get('a1'), { state: 'scheduled', attempts: 0, errors: [] });
    same([box.seen, box.emitted('deferred')[0]?.delayMs], [['a1'], HOUR]);
  });

  both('makes a dead letter at once for PermanentError, which holds its key until it is dealt with', async (open) => {
    const box: TestBox = open({
      work: (name) => box.seenOf(name).length === 1 && name.endsWith('1') && Promise.reject(new PermanentError()),
    });
    await box.write(keyed('a1', 'a2', 'b1', 'b2'));
    await box.flushes({ dead: 2 });
    has(await box.service.stats(), { pending: 2, dead: 2, inFlight: 0 });
    await box.service.startPolling();
    await box.becomesIdle();
    same(
      [await box.service.deadLetters.replay({ key: 'a' }), await box.service.deadLetters.resolve({ key: 'b' })],
      [1, 1],
    );
    await box.emits('done', 3);
    same(
      [box.seenOf('a'), box.seenOf('b')],
      [
        ['a1', 'a1', 'a2'],
        ['b1', 'b2'],
      ],
    );
  });

  both('lets a key pass its dead letter on request', async (open) => {
    const box = open({ config: { deadLettersHoldKey: false }, work: failing('a1', new PermanentError()) });
    await box.write(keyed('a1', 'a2'));
    await box.flushes({ dead: 1, done: 1 });
  });

  it('leaves failed messages waiting while retry is off, and says once how to turn it on', async (app) => {
    const box = app.inbox({
      config: { enableRetry: false, backoffBaseSeconds: 0 },
      work: (name, { attempt }) => name !== 'c' && attempt === 1 && Promise.reject(failure()),
    });
    await box.write(['a', 'b']);
    await box.service.startPolling();
    await box.emits('retrying', 2);
    await box.write(['c']);
    await box.emits('done');
    await box.becomesIdle();
    await box.holds({ a: 'retrying', b: 'retrying' });
    same(box.logs.filter((line) => line.includes('startRetryPolling')).length, 1);

    box.service.startRetryPolling();
    await box.emits('done', 3);
    box.service.stopRetryPolling();
    await box.write(['d']);
    await box.emits('retrying', 3);
    await box.flushes({});
    await box.holds({ d: 'retrying' });
  });
});
