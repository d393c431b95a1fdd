import { describe, expect, it, jest } from '@jest/globals';
import { DEFER_NOW } from '../contract/fixtures.js';
import { TestRun } from '../contract/test-run.js';
import { TestClock } from '../test-clock.js';
import { InMemoryStore } from './in-memory.store.js';

describe('the in-memory store', () => {
  it('lets a flush end on a clock that stands still, by leaving what fell due after it began', () =>
    TestRun.run({ store: new InMemoryStore({ clock: new TestClock() }) }, async (run) => {
      const q = run.newQueue();
      await q.write(['deferred', 'waiting']);
      const first = await q.claim({ limit: 1 });
      await first.settleAll(DEFER_NOW);
      await q.write(['caused']);
      expect(await q.drain({ dueBy: first.result.now })).toEqual(['waiting']);
      expect(await q.drain()).toEqual(['deferred', 'caused']);
    }));

  it('can be extended by a class that has members of its own, and opens it without a logger', async () => {
    class SmallPoolStore extends InMemoryStore {
      override readonly transactionScope = {};
      readonly poolSize = 2;
    }
    const store = new SmallPoolStore();
    await store.open();
    expect(store.poolSize).toBe(2);
    expect(Object.assign(new InMemoryStore(), { poolSize: 3 }).poolSize).toBe(3);
  });

  it('announces to every watcher though one throws', () =>
    TestRun.run({ store: new InMemoryStore() }, (run) => {
      const { store, queue } = run.newQueue();
      const listener = jest.fn();
      store.watch(queue, () => {
        throw new Error('The watcher is broken.');
      });
      store.watch(queue, listener);
      store.announce(queue);
      expect(listener).toHaveBeenCalledTimes(1);
      return Promise.resolve();
    }));
});
