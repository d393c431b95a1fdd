import { describe, expect, test } from '@jest/globals';
import { AttemptTimeoutError } from 'event-forge/core';
import { variants } from '../../libs/test-support/src/index.js';
import { BOXES, DRIVERS, type Queryable } from './driver.fixture.js';
import { byKey, numbered, range, sorted } from './effects.fixture.js';
import { eventually, Gate, NO_POLLING, NO_RETRIES, QUICK_RETRIES, Scene } from './scene.fixture.js';

describe.each(BOXES)('work that never returns (%s)', (box) => {
  test.concurrent('holds up neither its batch nor later ones', async () => {
    await using scene = await Scene.start();
    const gate = new Gate();
    await scene.write(box, numbered(range(50)));
    const config = { batchSize: 10, timeoutMs: 600_000 };
    await scene.worker(box, { config, work: ({ payload }) => payload === 0 && gate.pass() });
    await eventually(async () => (await scene[box].find()).length === 1);
    expect(sorted(await scene.effects())).toEqual(range(49, 1));
    gate.open();
  });

  test.concurrent('times out, is aborted and is tried again', async () => {
    await using scene = await Scene.start();
    const signals: AbortSignal[] = [];
    await scene.write(box, numbered([1, 2], 1));
    await scene.worker(box, {
      config: { ...QUICK_RETRIES, timeoutMs: 2000, concurrency: 1 },
      work: (_, { signal }) => signals.push(signal) === 1 && new Gate().pass(),
    });
    expect(await scene.finished()).toEqual([1, 2]);
    expect(signals[0]!.reason).toBeInstanceOf(AttemptTimeoutError);
  });
});

describe.each(variants(DRIVERS))('a handler that has timed out (%s)', (driver) => {
  const options = { driver, pool: { max: 1 }, config: { ...NO_RETRIES, timeoutMs: 2000, concurrency: 1 } };

  test.concurrent('in a statement frees its connection and ends that statement', async () => {
    await using scene = await Scene.start();
    await scene.write('inbox', numbered([1, 2]));
    await scene.worker('inbox', {
      ...options,
      work: ({ payload }, { transaction }) => payload === 1 && transaction.query('select pg_sleep(600)'),
    });
    expect(await scene.finished()).toEqual([2]);
    expect(await scene.inbox.deadLetters.list()).toMatchObject([{ errors: [{ name: 'AttemptTimeoutError' }] }]);
    await eventually(async () => (await scene.backends("query like '%pg_sleep%'")).length === 0);
  });

  test.concurrent("cannot write into the next handler's transaction", async () => {
    await using scene = await Scene.start();
    let abandoned: Queryable | undefined;
    await scene.write('inbox', numbered([1, 2]));
    await scene.worker('inbox', {
      ...options,
      async work(_, { transaction }) {
        if (abandoned) return abandoned.query('insert into effects (n, author) values (1, 1)').catch(() => {});
        abandoned = transaction;
        return new Gate().pass();
      },
    });
    expect(await scene.finished()).toEqual([2]);
  });
});

test.concurrent.each(BOXES)('the batch of a killed replica is taken over as its lease ends (%s)', async (box) => {
  await using scene = await Scene.start();
  await scene.write(box, numbered(range(100), 5));
  const victim = scene.spawn({ config: { leaseSeconds: 2 }, fault: { on: 50, does: 'SIGKILL' } });
  await victim.printed('fault');
  await scene.worker(box, { config: { ...NO_POLLING, ...NO_RETRIES } });
  const effects = await scene.finished();
  // A publish whose outcome was not saved is repeated.
  expect(byKey(box === 'outbox' ? [...new Set(effects)] : effects, 5)).toEqual(byKey(range(100), 5));
});
