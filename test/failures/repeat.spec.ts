import { describe, expect, test } from '@jest/globals';
import { sized, variants } from '../../libs/test-support/src/index.js';
import { BOXES, DRIVERS } from './driver.fixture.js';
import { numbered, range, sorted } from './effects.fixture.js';
import { eventually, Gate, NO_RETRIES, QUICK_RETRIES, Scene } from './scene.fixture.js';

const DUE = sized(300, 1000);
const RENEWALS = sized(3, 9);
const SHORT_LEASE = { ...NO_RETRIES, leaseSeconds: 1 };

test('replicas share the due retries in each box, and deliver each once', async () => {
  await using scene = await Scene.start();
  for (const [index, box] of BOXES.entries()) {
    await scene.write(box, numbered(range(DUE, index * DUE)));
    const claimed = await scene[box].claim({ limit: DUE });
    await Promise.all(claimed.map((message) => message.fail(new Error('Not yet'))));
    await scene[box].pause();
    expect(await scene[box].stats()).toMatchObject({ retrying: DUE });
  }
  const config = { ...QUICK_RETRIES, batchSize: 10 };
  await Promise.all(range(sized(3, 5)).map((n) => scene.replica({ name: `r${n}`, config })));
  await Promise.all(BOXES.map((box) => scene[box].resume()));
  expect(sorted(await scene.finished())).toEqual(range(2 * DUE));
  expect((await scene.sql('select distinct author from effects')).length).toBeGreaterThan(1);
});

describe('work that outlasts its lease and several renewals runs once, though a rival polls and its pool has no room', () => {
  test.concurrent.each([
    ['outbox', 'pg'],
    ['inbox', 'pg'],
    ['inbox', 'typeorm'],
  ] as const)('%s, %s', async (box, driver) => {
    await using scene = await Scene.start();
    const gate = new Gate();
    const config = { leaseSeconds: 3, pollingIntervalMs: 200 };
    const options = { driver, pool: { max: 1 }, config, work: gate.pass };
    const workers = await Promise.all(range(2).map(() => scene.worker(box, options)));
    scene.defer(gate.open);
    await scene.write(box, numbered([1]));

    // Each renewal moves the lease's end. Without them, a poll after the first end would take the message.
    const ends = new Set<number>();
    await eventually(async () => {
      for (const lease of await scene.sql('select expires_at from event_forge.leases')) ends.add(+lease.expires_at);
      const lastPollAt = Math.max(...workers.map((worker) => Number(worker.pollingStatus().lastPollAt ?? 0)));
      return gate.arrivals > 1 || (ends.size > RENEWALS && lastPollAt > Math.min(...ends) + config.pollingIntervalMs);
    });
    gate.open();
    expect([await scene.finished(), gate.arrivals]).toEqual([[1], 1]);
  });
});

describe.each(variants(DRIVERS))("a handler's row is written once (%s)", (driver) => {
  test.concurrent.each([
    ['before commit', 'heir'],
    ['after commit', 'victim'],
  ] as const)('with a SIGKILL just %s', async (at, author) => {
    await using scene = await Scene.start();
    await scene.write('inbox', numbered([1, 2], 1));
    const victim = scene.spawn({ name: 'victim', driver, config: SHORT_LEASE, fault: { on: 1, at, does: 'SIGKILL' } });
    await victim.printed('fault');
    await scene.worker('inbox', { name: 'heir', config: NO_RETRIES });
    expect(await scene.finished()).toEqual([1, 2]);
    expect(await scene.effects(author)).toContain(1);
  });

  test.concurrent.each(['before commit', 'after commit'] as const)(
    'when the connection is lost just %s',
    async (at) => {
      await using scene = await Scene.start();
      await scene.write('inbox', numbered([1, 2], 1));
      const replica = scene.spawn({ driver, config: NO_RETRIES, fault: { on: 1, at, does: 'lose the connection' } });
      await replica.printed('fault');
      expect(await scene.finished()).toEqual([1, 2]);
    },
  );
});

describe.each(variants(DRIVERS))('a replica that is frozen past its lease (%s)', (driver) => {
  test.concurrent('in a handler: what its heir did stands, and its own writes roll back', async () => {
    await using scene = await Scene.start();
    await scene.write('inbox', numbered([1, 2], 1));
    const frozen = scene.spawn({ name: 'frozen', driver, config: SHORT_LEASE, fault: { on: 1, does: 'SIGSTOP' } });
    await frozen.printed('fault');
    await scene.worker('inbox', { name: 'heir' });
    await scene.finished();
    frozen.resume();
    await frozen.printed('outlived its lease');
    expect(await frozen.kill('SIGTERM')).toEqual({ code: 0, signal: null });
    expect([await scene.effects('heir'), await scene.effects('frozen')]).toEqual([[1, 2], []]);
  });

  test.concurrent('between its mark and its commit: only its key waits, and its commit counts once', async () => {
    await using scene = await Scene.start();
    await scene.write('inbox', numbered([0, 1, 2, 3], 2));
    const fault = { on: 0, at: 'before commit', does: 'SIGSTOP' } as const;
    const frozen = scene.spawn({ name: 'frozen', driver, config: { ...SHORT_LEASE, concurrency: 1 }, fault });
    await frozen.printed('fault');
    await scene.worker('inbox', { name: 'heir', config: NO_RETRIES });
    await eventually(async () => (await scene.effects()).includes(3));
    expect(await scene.effects()).toEqual([1, 3]);
    frozen.resume();
    expect(await scene.finished()).toEqual([0, 1, 3, 2]);
    expect(await scene.effects('frozen')).toContain(0);
  });

  test.concurrent('there for longer than its timeout: the server rolls it back, and the heir takes over', async () => {
    await using scene = await Scene.start();
    await scene.write('inbox', numbered([1, 2], 1));
    const fault = { on: 1, at: 'before commit', does: 'SIGSTOP' } as const;
    const frozen = scene.spawn({ name: 'frozen', driver, config: { ...SHORT_LEASE, timeoutMs: 3000 }, fault });
    await frozen.printed('fault');
    await scene.worker('inbox', { name: 'heir', config: NO_RETRIES });
    await scene.finished();
    expect(await frozen.kill('SIGTERM')).toEqual({ code: 0, signal: null });
    expect([await scene.effects('heir'), await scene.effects('frozen')]).toEqual([[1, 2], []]);
  });
});

test('a relay that is frozen past its lease repeats only the publish that it had begun', async () => {
  await using scene = await Scene.start();
  await scene.write('outbox', numbered([1, 2, 3], 1));
  const frozen = scene.spawn({ name: 'frozen', config: SHORT_LEASE, fault: { on: 1, does: 'SIGSTOP' } });
  await frozen.printed('fault');
  await scene.worker('outbox');
  await scene.finished();
  frozen.resume();
  await frozen.printed('outlived its lease');
  await frozen.kill('SIGTERM');
  expect(await scene.effects()).toEqual([1, 2, 3, 1]);
});
