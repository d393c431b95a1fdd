// What the rules do at sizes and in corners that the contract suite leaves to each store.
import { describe, expect, it } from '@jest/globals';
import { TestClock } from '../../../testing/src/index.js';
import { DEAD, DONE, MemoryStorage, TestRun, type TestQueue } from '../../../testing/src/internal.js';
import { PortableStore } from './portable.store.js';
import type { Step, StepOptions } from './storage.js';

class WatchedStorage extends MemoryStorage {
  steps = 0;
  messagesRead = 0;
  largestRecord = 0;

  override step<Result>(options: StepOptions, work: (step: Step) => Promise<Result>): Promise<Result> {
    this.steps++;
    const counted = <Entries extends object[]>(entries: Entries) => {
      this.messagesRead += entries.filter((entry) => 'seq' in entry).length;
      return entries;
    };
    return super.step(options, (step) => {
      const [select, selectEach, save] = [step.select.bind(step), step.selectEach.bind(step), step.save.bind(step)];
      step.select = (query) => select(query).then(counted);
      step.selectEach = (query) => selectEach(query).then(counted);
      step.save = (records) => {
        for (const { data } of records) this.largestRecord = Math.max(this.largestRecord, data.length);
        return save(records);
      };
      return work(step);
    });
  }
}

function withQueue(test: (q: TestQueue, storage: WatchedStorage) => Promise<void>): Promise<void> {
  const clock = new TestClock();
  const storage = new WatchedStorage(clock, undefined);
  const harness = { store: new PortableStore(storage), advance: clock.advance.bind(clock) };
  return TestRun.run(harness, (run) => test(run.newQueue(), storage));
}

const many = (size: number, fields: (index: number) => object) =>
  Array.from({ length: size }, (_, index) => ({ id: `m${index}`, ...fields(index) }));

describe('the portable rules', () => {
  it('deliver other messages during a flood of collapse keys, but none that the flood replaces', () =>
    withQueue(async (q) => {
      await q.write([{ id: 'old', collapseKey: 'last' }]);
      await q.finds(['old']);
      const flood = many(2100, (index) => ({ collapseKey: `c${index % 2}` }));
      await q.write([...flood, { id: 'new', collapseKey: 'last' }, 'other']);
      const first = await q.store.claim(q.queue, { limit: 10, maxBytes: 1000, retries: true });
      expect([first.messages.map(({ id }) => id), first.more]).toEqual([['other'], true]);
      expect(await q.drain()).toEqual(['m2098', 'm2099', 'new']);
    }));

  it('get past the backlog of a stuck key in few steps, however small the claims are', () =>
    withQueue(async (q, storage) => {
      await q.write([...many(300, () => ({ key: 'stuck' })), 'other']);
      await (await q.claim({ limit: 1 })).settleAll(DEAD);
      storage.steps = 0;
      await q.claims(['other'], { limit: 1 });
      expect(storage.steps).toBeLessThan(10);
    }));

  it('read the suspects behind a dead letter only once, and keep them as suspects', () =>
    withQueue(async (q, storage) => {
      await q.write(many(50, () => ({ key: 'poisoned' })));
      await (await q.claim()).expire();
      await (await q.claim()).expire();
      await (await q.claims(['m0'], { only: 'suspect' })).settleAll(DEAD);
      storage.messagesRead = 0;
      await q.claims([]);
      expect(storage.messagesRead).toBeLessThan(5);

      await q.change('replay');
      await (await q.claims(['m0'])).settleAll(DONE);
      await q.claims([], { only: { id: 'm1' } });
      expect((await q.claims([])).result.suspects).toBe(true);
      await (await q.claims(['m1'], { only: 'suspect' })).settleAll(DONE);
      await q.claims(['m2'], { only: 'suspect' });
    }));

  it('do not read as deep into every key as into the busiest', () =>
    withQueue(async (q, storage) => {
      const ofKeys = (size: number, keys: number, name: string) => many(size, (i) => ({ key: `${name}${i % keys}` }));
      await q.write([...ofKeys(50, 1, 'busy'), ...ofKeys(20, 20, 'single'), ...ofKeys(500, 6, 'deep')]);
      storage.messagesRead = 0;
      expect((await q.claim({ limit: 100 })).ids).toHaveLength(100);
      expect(storage.messagesRead).toBeLessThan(300);
    }));

  it('keep a lease small enough for one record, however long its keys are', () =>
    withQueue(async (q, storage) => {
      await q.write(many(1000, (index) => ({ key: String(index).padEnd(2000, 'k') })));
      const first = await q.claim({ limit: 1000 });
      expect(storage.largestRecord).toBeLessThan(1_200_000);
      expect(first.result.more).toBe(true);
      expect([...first.ids, ...(await q.drain({ limit: 1000 }))]).toHaveLength(1000);
    }));

  it('ask for a claim when a settle frees a collapse key, though the first message on hold is not due', () =>
    withQueue(async (q) => {
      await q.write(many(2, (index) => ({ collapseKey: `c${index}` })));
      const claim = await q.claim();
      await q.write([
        { id: 'later', collapseKey: 'c0', delayMs: 1000 },
        { id: 'due', collapseKey: 'c1' },
      ]);
      await q.claims([]);
      expect((await claim.settleAll(DONE)).rewindTo).not.toBeNull();
      expect((await q.claims(['due'])).result.nextInMs).toBe(1000);
    }));
});
