import { expect, it, jest } from '@jest/globals';
import { NO_TRANSACTION, StoreUnavailableError, type OutboxOptions } from 'event-forge/core';
import { until } from '../../../../libs/local-server/src/index.js';
import { replicas } from '../../test/boxes.fixture.js';

/** An outbox with a backlog, whose store makes the leases of some claims but answers too late. They then expire. */
async function setUp(backlog: number, options: Partial<OutboxOptions> = {}) {
  const { outbox, stores, clock, publisher } = replicas();
  const box = outbox(options);
  const messages = Array.from({ length: backlog }, (_, payload) => ({ eventType: 'order.placed', payload }));
  await box.createMessages(messages, NO_TRANSACTION);
  const store = { isSlow: (_isForSuspect: boolean) => false, ordinary: [] as number[], suspects: 0, unanswered: 0 };
  const claim = stores.outbox.claim.bind(stores.outbox);
  jest.spyOn(stores.outbox, 'claim').mockImplementation(async (queue, request) => {
    const result = await claim(queue, request);
    if (store.isSlow(request.only === 'suspect')) {
      store.unanswered++;
      clock.advance(queue.leaseMs + 1);
      throw new StoreUnavailableError('No answer in time.');
    }
    if (request.only === 'suspect') store.suspects += result.messages.length;
    else store.ordinary.push(result.messages.length);
    return result;
  });
  const failToFlush = async (times: number) => {
    store.isSlow = () => true;
    for (let left = times; left > 0; left--) await expect(box.flush()).rejects.toThrow('No answer');
    store.isSlow = () => false;
  };
  return { box, store, publisher, failToFlush };
}

it('does not make suspects of a backlog while the store answers too late, and then returns to full claims', async () => {
  const { box, store, failToFlush } = await setUp(600, { config: { batchSize: 100 } });
  await failToFlush(8);
  expect(await box.flush()).toMatchObject({ done: 600 });
  expect(store.suspects).toBeLessThanOrEqual(8);
  expect(store.ordinary).toContain(100);
});

it('claims one message after a claim that outlasted its lease', async () => {
  const { box, store } = await setUp(300, { config: { batchSize: 100 } });
  const now = performance.now.bind(performance);
  const late = jest.spyOn(performance, 'now');
  store.isSlow = () => (late.mockImplementation(() => now() + 3_600_000), false);
  await box.flush().finally(() => late.mockRestore());
  expect(store.ordinary.slice(0, 3)).toEqual([100, 1, 4]);
});

it('still merges a full claim after an unanswered one', async () => {
  const { box, store, failToFlush } = await setUp(20, { hooks: { merge: () => undefined } });
  await failToFlush(1);
  await box.flush();
  expect(store.ordinary[0]).toBe(20);
});

it('does not use up the attempts of a suspect while the store answers too late', async () => {
  const { box, store, publisher, failToFlush } = await setUp(1, { config: { maxRetries: 1 } });
  await failToFlush(2);
  // The slow spell begins with the suspect's claim, and lasts for three claims.
  store.isSlow = (isForSuspect) => (isForSuspect || store.unanswered > 2) && store.unanswered < 5;
  await box.startPolling();
  await until(async () => publisher.messages.length + (await box.deadLetters.count()) > 0);
  await box.close();
  expect(publisher.messages).toHaveLength(1);
});
