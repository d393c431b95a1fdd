import { describe, expect, test } from '@jest/globals';
import { variants } from '../../libs/test-support/src/index.js';
import { BOXES, DRIVERS, type Box } from './driver.fixture.js';
import { numbered, range } from './effects.fixture.js';
import type { Plan } from './plan.fixture.js';
import { eventually, NO_RETRIES, Scene } from './scene.fixture.js';

const EXITED = { code: 0, signal: null };
// No lease expires during a test, so a message that is pending again was released.
const config = { ...NO_RETRIES, concurrency: 1, leaseSeconds: 600 };
const untouched = (numbers: number[]) => numbers.map((payload) => ({ payload, state: 'pending', attempts: 0 }));

/** Sends SIGTERM while the first of five claimed messages is being worked on, and waits for the process to end. */
async function terminate(scene: Scene, box: Box, plan: Partial<Plan>) {
  const replica = await scene.replica({ config, fault: { on: 0, does: 'await SIGTERM' }, ...plan });
  await scene.write(box, numbered(range(5)));
  await replica.printed('fault');
  expect(await scene[box].stats()).toMatchObject({ inFlight: 5 });
  void replica.kill('SIGTERM');
  await eventually(() => !replica.running);
  return replica.exited;
}

test.concurrent.each(
  variants([
    ['outbox', 'typeorm', 'database first'],
    ['outbox', 'typeorm', 'database last'],
    ['inbox', 'typeorm', 'database first'],
    ['inbox', 'pg', 'database last'],
  ] as const),
)('a Nest app saves running work and releases the rest on SIGTERM (%s, %s, %s)', async (box, driver, nest) => {
  await using scene = await Scene.start();
  await terminate(scene, box, { driver, nest });
  expect(await scene.effects()).toEqual([0]);
  expect(await scene[box].find()).toMatchObject(untouched([1, 2, 3, 4]));
});

describe.each(variants(DRIVERS))('%s', (driver) => {
  test.concurrent.each(BOXES)('the outcome is saved even if the app ends its pool first (%s)', async (box) => {
    await using scene = await Scene.start();
    expect(await terminate(scene, box, { driver, endsPoolFirst: true })).toEqual(EXITED);
    const [effects, left] = [await scene.effects(), await scene[box].find()];
    // TypeORM takes a running handler's transaction away as it closes; that message must be left uncharged.
    const done = box === 'inbox' && driver === 'typeorm' ? 0 : 1;
    expect(effects).toEqual(range(done));
    expect(left).toMatchObject(untouched(range(5 - done, done)));
  });

  test.concurrent('a handler that outlasts the drain is rolled back, and its message released', async () => {
    await using scene = await Scene.start();
    const plan = { driver, drainTimeoutMs: 200, fault: { on: 0, does: 'hang' } } as const;
    expect(await terminate(scene, 'inbox', plan)).toEqual(EXITED);
    expect(await scene.effects()).toEqual([]);
    expect(await scene.inbox.find()).toMatchObject(untouched(range(5)));
  });

  test.concurrent('a process ends by itself after close(), though the database has gone silent', async () => {
    await using scene = await Scene.start();
    const proxy = await scene.proxy();
    const replica = await scene.replica({
      driver,
      url: proxy.url,
      pool: { allowExitOnIdle: true },
      repository: { queryTimeoutMs: 2000 },
      drainTimeoutMs: 200,
      fault: { on: 0, does: 'await SIGTERM' },
    });
    await scene.write('inbox', numbered([0]));
    await replica.printed('fault');
    proxy.blackHole();
    const opened = proxy.totalConnections;
    await eventually(() => proxy.totalConnections > opened);
    void replica.kill('SIGTERM');
    await replica.printed('closed');
    await eventually(() => !replica.running);
    expect(await replica.exited).toEqual(EXITED);
  });
});
