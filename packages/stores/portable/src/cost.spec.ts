// Counts what the rules ask of a driver. Each driver's own tests show that a call costs about what it returns.
import { describe, expect, it } from '@jest/globals';
import { DEAD, DONE, MemoryStorage, TestRun, type TestQueue } from '../../../testing/src/internal.js';
import { TestClock } from '../../../testing/src/index.js';
import { PortableStore } from './portable.store.js';
import type { Step, StepOptions } from './storage.js';

interface Cost {
  calls: number;
  entries: number;
}

/** Counts the calls of its steps, and the entries that they read or write. */
class CountingStorage extends MemoryStorage {
  cost: Cost = { calls: 0, entries: 0 };

  override step<Result>(options: StepOptions, work: (step: Step) => Promise<Result>): Promise<Result> {
    const counted = (step: Step) =>
      new Proxy(step, {
        get:
          (_, name: keyof Step) =>
          async (...args: unknown[]) => {
            const result = await (step[name] as (...args: unknown[]) => Promise<unknown>)(...args);
            if (name !== 'now') this.cost.calls++;
            this.cost.entries += [result, ...args].find(Array.isArray)?.length ?? 0;
            return result;
          },
      });
    return super.step(options, (step) => work(counted(step)));
  }
}

type Scene = (q: TestQueue, size: number) => Promise<unknown>;
type Request = Parameters<TestQueue['claim']>[0];

const many = (size: number, fields: (index: number) => object) =>
  Array.from({ length: size }, (_, index) => ({ id: `m${index}`, ...fields(index) }));

/** What it costs to claim 50 messages and settle them, once the scene has been set up. */
async function costOf(scene: Scene, size: number, request: Request = {}): Promise<Cost> {
  const storage = new CountingStorage(new TestClock(), undefined);
  await TestRun.run({ store: new PortableStore(storage) }, async (run) => {
    const q = run.newQueue().with({ keepHistory: false });
    await scene(q, size);
    storage.cost = { calls: 0, entries: 0 };
    const claim = await q.claim({ ...request, limit: 50 });
    expect(claim.ids).toHaveLength(50);
    await claim.settleAll(DONE);
  });
  return storage.cost;
}

const backlog =
  (fields: (index: number) => object): Scene =>
  (q, size) =>
    q.write(many(size, fields));

const behind =
  (scene: Scene): Scene =>
  async (q, size) => {
    await scene(q, size);
    await q.write(many(100, () => ({ eventType: 'wanted', tenant: 'small' })));
  };

const stuckKey: Scene = async (q, size) => {
  await q.write(many(size, () => ({ key: 'stuck' })));
  await (await q.claim({ limit: 1 })).settleAll(DEAD);
  await q.claims([], { limit: 1000 });
};

describe('the cost of a claim and its settle', () => {
  it.each<[string, Scene, Request?]>([
    ['a plain backlog', backlog(() => ({}))],
    ['a key for each message', backlog((index) => ({ key: `k${index}` }))],
    ['a few busy keys', backlog((index) => ({ key: `k${index % 7}` }))],
    ['a priority for each message', backlog((index) => ({ priority: index, tenant: 'red' }))],
    ['a tenant for each message', backlog((index) => ({ tenant: `t${index}` }))],
    ['a few large tenants', backlog((index) => ({ tenant: `t${index % 3}` }))],
    ['a type that is left out', behind(backlog(() => ({}))), { types: [{ pattern: 'wanted', source: null }] }],
    ['a tenant that is left out', behind(backlog(() => ({ tenant: 'large' }))), { skipTenants: ['large'] }],
    ['messages that are not due', behind(backlog(() => ({ delayMs: 1000 })))],
    ['a key that is stuck', behind(stuckKey)],
    [
      'a key that was stuck',
      async (q, size) => {
        await stuckKey(q, size);
        await q.change('resolve');
      },
    ],
  ])('does not grow with %s', async (_, scene, request = {}) => {
    const small = await costOf(scene, 300, request);
    expect(await costOf(scene, 3000, request)).toEqual(small);
    expect(small.calls).toBeLessThan(25);
    expect(small.entries).toBeLessThan(250);
  });

  it('is seven calls for a plain backlog, in which no message is updated', async () => {
    expect(
      await costOf(
        backlog(() => ({})),
        300,
      ),
    ).toEqual({ calls: 7, entries: 107 });
  });
});
