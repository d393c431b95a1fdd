import { has, same } from '../assertions.js';
import { DEAD, HOUR, keyed, RETRY_LATER } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

export function runNow(define: DefineTest): void {
  const it = (name: string, test: (q: TestQueue) => Promise<void>): void => {
    define(`${name} (if it has runNow)`, async (q) => (q.store.runNow ? test(q) : undefined));
  };

  it('makes nothing but scheduled and retrying messages due, with their attempts and errors', async (q) => {
    await q.write(['retrying', 'dead', 'inFlight']);
    await (await q.claim()).settle({ retrying: RETRY_LATER, dead: DEAD });
    await q.write(['pending', { id: 'scheduled', delayMs: HOUR }]);
    const { errors } = await q.get('retrying');
    has(await q.runNow(), { changed: 2, next: null });
    await q.finds(['retrying', 'pending', 'scheduled'], { states: ['pending'] });
    has(await q.store.stats(q.queue), { pending: 3, scheduled: 0, retrying: 0, dead: 1, inFlight: 1 });
    has(await q.get('retrying'), { attempts: 1, errors });
    has(await q.runNow(), { changed: 0 });
    await q.drains(['retrying', 'pending', 'scheduled'], { retries: false });
  });

  it('keeps a message that is made due behind the earlier ones of its key', async (q) => {
    await q.write(keyed({ id: 'a1', delayMs: HOUR }, 'a2', { id: 'a3', delayMs: HOUR }, 'a4'));
    await q.claims([]);
    has(await q.runNow({ ids: ['a3'] }), { changed: 1 });
    await q.claims([]);
    has(await q.runNow({ ids: ['a1'] }), { changed: 1 });
    same(await q.drain(), ['a1', 'a2', 'a3', 'a4']);
  });

  it('leaves a message that was claimed by its id before it was due', async (q) => {
    await q.write([{ id: 'a', delayMs: HOUR }]);
    await q.claims(['a'], { only: { id: 'a' } });
    has(await q.runNow(), { changed: 0 });
    await q.claims([]);
  });

  it('makes only what the filter matches due, a page at a time', async (q) => {
    await q.write(['a', 'b', 'c'].map((id) => ({ id, delayMs: HOUR, destinations: ['one', 'two'] })));
    const first = await q.runNow({ destination: 'two' }, { limit: 2 });
    has(first, { changed: 2 });
    await q.with({ destination: 'two' }).drains(['a', 'b']);
    has(await q.runNow({ destination: 'two' }, { after: Number(first.next), limit: 2 }), { changed: 1, next: null });
    await q.with({ destination: 'one' }).claims([]);
  });
}
