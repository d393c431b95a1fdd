import { between, has, same } from '../assertions.js';
import { DEAD, HOUR, keyed, RETRY_LATER } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

/** Writes one message in each state, with that state as its id. */
async function writeEveryState(q: TestQueue): Promise<void> {
  await q.write(['retrying', 'dead', 'inFlight']);
  await (await q.claim()).settle({ retrying: RETRY_LATER, dead: DEAD });
  await q.write(['pending', { id: 'scheduled', delayMs: HOUR }]);
}

export function changes(it: DefineTest): void {
  it('replays a dead letter in its old place, with no attempts or progress but its marks and errors', async (q) => {
    await q.write(keyed('a1', 'a2'));
    const claim = await q.claims(['a1'], { limit: 1 });
    await claim.mark(['a1'], { handler: 'mail', handlers: ['mail'] });
    await claim.settleAll({ ...DEAD, progress: 'half' });
    await q.claims([]);
    const { errors } = await q.get('a1');
    has(await q.change('replay'), { changed: 1, next: null });
    has(await q.get('a1'), { state: 'pending', seq: claim.seq('a1'), finishedAt: null, errors });
    has(await q.get('a1'), { attempts: 0, progress: null, untouched: false, handlers: ['mail'], handled: ['mail'] });
    same(await q.drain({ retries: false }), ['a1', 'a2']);
  });

  it('replays nothing but dead letters', async (q) => {
    await writeEveryState(q);
    has(await q.change('replay'), { changed: 1 });
    await q.claims(['dead', 'pending']);
  });

  it('resolves nothing but dead letters', async (q) => {
    await writeEveryState(q);
    has(await q.change('resolve'), { changed: 1 });
    await q.finds(['retrying', 'inFlight', 'pending', 'scheduled']);
    same(await q.history(), { dead: 'resolved' });
  });

  it('cancels nothing but pending, scheduled and retrying messages', async (q) => {
    await writeEveryState(q);
    has(await q.change('cancel'), { changed: 3 });
    await q.finds(['dead', 'inFlight']);
    same(await q.history(), { retrying: 'cancelled', pending: 'cancelled', scheduled: 'cancelled' });
  });

  it('never both cancels a message and lets its expired lease complete it', async (q) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    await claim.expire();
    const { changed } = await q.change('cancel');
    const marked = await claim.mark(['a'], { last: true }).then(
      () => 1,
      () => 0,
    );
    same(changed + marked, 1);
  });

  it('frees the key of a dead letter that is resolved', async (q) => {
    await q.write(keyed('a1', 'a2', 'a3'));
    await (await q.claims(['a1'], { limit: 1 })).settleAll(DEAD);
    await q.claims([]);
    await q.change('resolve', { ids: ['a1'] });
    same(await q.drain(), ['a2', 'a3']);
  });

  it('frees a key once the messages that held it are cancelled, and no sooner', async (q) => {
    await q.write(keyed({ id: 'a1', delayMs: HOUR }, 'a2', 'a3', 'a4', 'a5'));
    await q.claims([]);
    await q.change('cancel', { ids: ['a2'] });
    await q.claims([]);
    await q.change('cancel', { ids: ['a1'] });
    await q.change('cancel', { ids: ['a3'] });
    same(await q.drain(), ['a4', 'a5']);
  });

  it('changes only what the filter matches, in any destination', async (q) => {
    await q.write(['a', 'b'].map((id) => ({ id, destinations: ['one', 'two'] })));
    has(await q.change('cancel', { ids: [] }), { changed: 0, next: null });
    has(await q.change('cancel', { ids: ['a'], destination: 'two' }), { changed: 1 });
    has(await q.change('cancel', { ids: ['b'] }), { changed: 2 });
    has(await q.get('a'), { destination: 'one' });
  });

  it('fills each page with messages that it can change, and says where the next begins', async (q, run) => {
    await q.write(['x', 'a', 'y', 'b', 'z', 'c']);
    const claim = await q.claim();
    await claim.settle({ a: DEAD, b: DEAD, c: DEAD });
    const first = await q.change('replay', {}, { limit: 2 });
    has(first, { changed: 2 });
    between(first.now, claim.result.now, await run.now());
    between(first.next, claim.seq('b'), claim.seq('c') - 1);
    await (await q.claims(['a', 'b'])).settleAll(DEAD);
    has(await q.change('replay', {}, { after: Number(first.next), limit: 2 }), { changed: 1, next: null });
    await q.claims(['c']);
  });
}
