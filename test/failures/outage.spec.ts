import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { LeaseLostError } from 'event-forge/core';
import { sized, variants } from '../../libs/test-support/src/index.js';
import { BOXES, DRIVERS, type Box, type Driver } from './driver.fixture.js';
import { byKey, numbered, range, recordEffect, sorted } from './effects.fixture.js';
import { appOn } from './nest-app.fixture.js';
import { eventually, Gate, NO_POLLING, NO_RETRIES, Scene, startOwnServer } from './scene.fixture.js';

/**
 * An app whose publishes and handlers are all under way, and stay so until the gate opens. With `outlastLeases`, the
 * first attempt in each box goes on until it is aborted, and `lostLeases` lists the boxes whose lease ran out.
 */
async function busyApp(scene: Scene, driver: Driver, { url = scene.url, outlastLeases = false } = {}) {
  const gate = new Gate();
  const published: number[] = [];
  const outlasting = new Set<Box>(outlastLeases ? BOXES : []);
  const lostLeases: Box[] = [];
  async function hold(box: Box, signal: AbortSignal) {
    await Promise.all([gate.pass(), outlasting.delete(box) && once(signal, 'abort')]);
    if (signal.reason instanceof LeaseLostError) lostLeases.push(box);
  }
  const app = await appOn(scene, {
    url,
    driver,
    config: { ...NO_POLLING, ...NO_RETRIES, leaseSeconds: outlastLeases ? 3 : 5 },
    repository: { queryTimeoutMs: 2000 },
    publisher: {
      publish: ({ payload }, { signal }) => hold('outbox', signal).then(() => published.push(payload as number)),
    },
    async handler(message, { transaction, signal }) {
      await hold('inbox', signal);
      await recordEffect(transaction, message);
    },
  });
  for (const box of BOXES) await scene.write(box, numbered(range(30), 3));
  await eventually(async () => gate.arrivals >= 6 && (await app.health()) === 'up up');

  async function expectRecovery() {
    await eventually(async () => (await app.health()) === 'up up');
    await scene.finished();
    for (const box of BOXES) await scene.write(box, numbered(range(3, 30), 3));
    expect(byKey(await scene.finished(), 3)).toEqual(byKey(range(33), 3));
    expect(byKey([...new Set(published)], 3)).toEqual(byKey(range(33), 3));
  }
  return { ...app, gate, lostLeases, expectRecovery };
}

test.concurrent.each([
  ['is stopped for longer than a lease', 'halt', true],
  ['crashes', 'crash', false],
] as const)(
  'when PostgreSQL %s, health is down, then up, and work resumes uncharged',
  async (_, end, outlastLeases) => {
    await using server = await startOwnServer();
    await using first = await Scene.start(server.url);
    await using second = await Scene.start(server.url);
    const apps = [await busyApp(first, 'pg', { outlastLeases }), await busyApp(second, 'typeorm', { outlastLeases })];

    await server[end]();
    for (const { gate, health } of apps) {
      gate.open();
      expect(await health()).toBe('down down');
    }
    if (outlastLeases) {
      await eventually(() => apps.every(({ lostLeases }) => BOXES.every((box) => lostLeases.includes(box))));
      await sleep(sized(0, 17_000));
    }
    await server.restart();
    await Promise.all(apps.map(({ expectRecovery }) => expectRecovery()));
  },
);

describe.each(variants(DRIVERS))('a network that swallows traffic (%s)', (driver) => {
  test.concurrent('health answers, and work resumes uncharged once packets pass again', async () => {
    await using scene = await Scene.start();
    const proxy = await scene.proxy();
    const { gate, health, expectRecovery } = await busyApp(scene, driver, { url: proxy.url });
    scene.defer(() => proxy.restore());
    proxy.blackHole();
    gate.open();
    expect(await health()).toBe('down down');
    await eventually(async () => (await scene.inbox.stats()).inFlight === 0);
    proxy.restore();
    await expectRecovery();
  });

  test.concurrent('a sweep gives its connection up as soon as a claim would', async () => {
    await using scene = await Scene.start();
    const proxy = await scene.proxy();
    const options = { url: proxy.url, driver, repository: { queryTimeoutMs: 1500 } };
    const outbox = await scene.worker('outbox', { ...options, config: NO_POLLING });
    scene.defer(() => proxy.restore());
    await outbox.stopPolling();
    await outbox.stats();
    proxy.blackHole();
    await expect(outbox.sweep()).rejects.toThrow('within 1500 ms');
  });

  test.concurrent('connections that stay silent are replaced: idle, listening and half opened', async () => {
    await using scene = await Scene.start();
    const proxy = await scene.proxy();
    const options = { url: proxy.url, driver, pool: { max: 1 }, repository: { queryTimeoutMs: 1500 } };
    const outbox = await scene.worker('outbox', { ...options, config: { ...NO_POLLING, ...NO_RETRIES } });
    scene.defer(() => proxy.restore());
    await eventually(async () => (await scene.backends("query like 'listen%'")).length > 0);
    const opened = proxy.totalConnections;
    proxy.blackHole();
    await expect(outbox.flush()).rejects.toThrow('no answer');
    await eventually(() => proxy.totalConnections > opened);
    proxy.forget();
    // The first may be found by a claim that is being retried; the second takes a wake-up.
    for (const n of [1, 2]) {
      await scene.write('outbox', numbered([n]));
      await scene.finished();
    }
    expect(await scene.effects()).toEqual([1, 2]);
  });
});

test.concurrent.each(variants(DRIVERS))(
  'a process outlives the end of its connections, and wakes again (%s)',
  async (driver) => {
    await using scene = await Scene.start();
    const replica = await scene.replica({ driver, config: { ...NO_POLLING, ...NO_RETRIES } });
    // The outbox and the inbox share one connection.
    const listening = () => eventually(async () => (await scene.backends("query like 'listen%'")).length === 1);
    await listening();
    await scene.endBackends();

    await scene.inbox.withTransaction(async (transaction: any) => {
      await transaction.query('lock table effects');
      await scene.write('inbox', numbered([1]));
      await eventually(async () => (await scene.backends("wait_event_type = 'Lock'")).length > 0);
      await scene.endBackends();
    });
    await scene.finished();

    await listening();
    await scene.write('outbox', numbered([2]));
    await scene.write('inbox', numbered([3]));
    expect(sorted(await scene.finished())).toEqual([1, 2, 3]);
    expect(await replica.kill('SIGTERM')).toEqual({ code: 0, signal: null });
  },
);
