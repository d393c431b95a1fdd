import { has, idsOf, same, sameMembers } from '../assertions.js';
import { DEAD, DEFER_LATER, DESTINATION, DONE, HOUR, keyed, RELEASE, RETRY_LATER, type Draft } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

function latest(id: string, collapseKey = 'c'): { id: string; collapseKey: string } {
  return { id, collapseKey };
}

export function collapse(it: DefineTest): void {
  it('delivers only the newest message of a collapse key, in its own place', async (q) => {
    await q.write([latest('a'), latest('b'), 'x']);
    await q.write([latest('c'), latest('other', 'C'), latest('spaced', 'c ')]);
    await q.claims(['x', 'c', 'other', 'spaced']);
    same(await q.history(), { a: 'collapsed', b: 'collapsed' });
  });

  it('collapses messages that lie further apart than the limit', async (q) => {
    const others = Array.from({ length: 200 }, (_, index) => `m${index}`);
    await q.write([latest('old'), ...others, latest('new')]);
    await q.claims(['m0'], { limit: 1 });
  });

  it('has collapsed by the time of a find, a count, a change or uncapped stats', async (q) => {
    await q.write([latest('a'), latest('b')]);
    same(idsOf(await q.find()), ['b']);
    await q.write([latest('c')]);
    same(await q.store.count(q.queue, {}), 1);
    await q.write([latest('d')]);
    has(await q.store.stats(q.queue), { pending: 1 });
    await q.write([latest('e')]);
    has(await q.change('cancel', { ids: ['e'] }), { changed: 1 });
    await q.claims([]);
  });

  it.needing('transactions').needing('concurrentWriters')(
    'replaces nothing before a commit, or after a rollback',
    async (q, run) => {
      await q.write([latest('a')]);
      const open = await run.begin();
      await q.write([latest('b')], open);
      await (await q.claims(['a'])).settleAll(RELEASE);
      await open.rollback();
      await q.claims(['a']);
    },
  );

  it.needing('transactions').needing('concurrentWriters')(
    'goes by write order when transactions commit out of order',
    async (q, run) => {
      const open = await run.begin();
      await q.write([latest('older')], open);
      await q.write([latest('newer')]);
      await q.finds(['newer']);
      await open.commit();
      await q.claims(['newer']);
      await q.finds(['newer']);
    },
  );

  it('leaves a leased message alone', async (q) => {
    await q.write([latest('a')]);
    const claim = await q.claims(['a']);
    await q.write([latest('b'), latest('c')]);
    same(await q.states(), { a: 'inFlight', c: 'pending' });
    has(await claim.settleAll(DONE), { refused: [] });
    same(await q.history(), { a: 'done', b: 'collapsed' });
  });

  for (const [name, verdict] of Object.entries({ released: RELEASE, retried: RETRY_LATER, deferred: DEFER_LATER })) {
    it(`collapses a message that is ${name} after a newer one came`, async (q) => {
      await q.write([latest('a')]);
      const claim = await q.claims(['a']);
      await q.write([latest('b')]);
      await q.finds(['a', 'b']);
      await claim.settleAll(verdict);
      await q.claims(['b']);
      same(await q.history(), { a: 'collapsed' });
    });
  }

  it('collapses a message whose lease expires after a newer one came', async (q) => {
    await q.write([latest('a')]);
    const claim = await q.claims(['a']);
    await q.write([latest('b')]);
    await q.finds(['a', 'b']);
    await claim.expire();
    await q.claims(['b']);
    same(await q.history(), { a: 'collapsed' });
  });

  it('claims no message while another with its collapse key is leased, whatever their keys', async (q) => {
    await q.write([latest('old')]);
    const claim = await q.claims(['old']);
    await q.write([...keyed('a1', latest('a2'), 'a3'), 'x']);
    const others = await q.claims(['a1', 'x']);
    await others.settleAll(DONE);
    const { position } = (await q.claims([])).result;
    await q.claims([], { only: { id: 'a2' } });
    await claim.settleAll(DONE);
    same(await q.drain({ after: position }), ['a2', 'a3']);
  });

  it('claims a message once its rival has been marked as done', async (q) => {
    await q.write([latest('a')]);
    const claim = await q.claims(['a']);
    await q.write([latest('b')]);
    await q.claims([]);
    await claim.mark(['a'], { last: true });
    await q.claims(['b']);
  });

  it('goes on claiming while more than a thousand messages wait for their rivals', async (q) => {
    const values = (name: string): Draft[] =>
      Array.from({ length: 1001 }, (_, index) => latest(`${name}${index}`, `c${index}`));
    await q.write(values('old'));
    while ((await q.claim({ limit: 1000 })).ids.length > 0);
    await q.write([...values('new'), latest('x')]);
    await q.claims(['x']);
  });

  it('collapses a dead letter at its replay, even if its replacement has left by then', async (q) => {
    await q.write([latest('a')]);
    await (await q.claims(['a'])).settleAll(DEAD);
    await q.write([latest('b')]);
    const claim = await q.claims(['b']);
    await q.write([latest('c')]);
    await q.claims([]);
    await claim.settleAll(DEAD);
    same(await q.drain(), ['c']);
    same(await q.states(), { a: 'dead', b: 'dead' });
    has(await q.change('replay'), { changed: 2 });
    await q.claims([]);
    same(await q.history(), { a: 'collapsed', b: 'collapsed', c: 'done' });
  });

  it('delivers a replayed dead letter if what waited behind it in its key was cancelled', async (q) => {
    await q.write(keyed(latest('a1')));
    await (await q.claims(['a1'])).settleAll(DEAD);
    await q.write(keyed(latest('a2')));
    await q.change('cancel');
    await q.change('replay');
    await q.claims(['a1']);
  });

  it('collapses a copy from the history, and not the newer message that is still waiting', async (q) => {
    await q.write([latest('a')]);
    await q.drain();
    await q.write([latest('b')]);
    has(await q.change('replay', { history: true }), { changed: 1 });
    same(await q.drain(), ['b']);
    await q.finds(['a'], { history: true, states: ['collapsed'] });
  });

  it.needing('transactions').needing('concurrentWriters')(
    'lets no copy replace a message that was uncommitted at its replay',
    async (q, run) => {
      await q.write([latest('a')]);
      await q.drain();
      const open = await run.begin();
      await q.write([latest('b')], open);
      await q.change('replay', { history: true });
      await open.commit();
      sameMembers(await q.drain(), ['a', 'b']);
    },
  );

  it('lets a copy be replaced by a later copy, or by a later message', async (q) => {
    for (const id of ['a', 'b']) {
      await q.write([latest(id)]);
      await q.drain();
    }
    await q.change('replay', { history: true });
    await q.finds(['b']);
    await q.write([latest('c')]);
    same(await q.drain(), ['c']);
  });

  it('leaves a dead letter alone until it is replayed', async (q) => {
    await q.write([latest('a')]);
    await (await q.claims(['a'])).settleAll(DEAD);
    await q.write([latest('b')]);
    same(await q.states(), { a: 'dead', b: 'pending' });
    await q.change('replay');
    await q.claims(['b']);
    same(await q.history(), { a: 'collapsed' });
  });

  it('lets a scheduled message replace a due one, and the other way round', async (q) => {
    await q.write([latest('a'), { ...latest('b'), delayMs: HOUR }]);
    await q.claims([]);
    await q.write([latest('c')]);
    await q.claims(['c']);
    same(await q.history(), { a: 'collapsed', b: 'collapsed' });
  });

  it('keeps the order of a key from which messages collapse', async (q) => {
    await q.write(keyed(latest('a1'), 'a2', latest('a3'), 'a4', latest('a5')));
    await q.claims(['a2', 'a4', 'a5']);
  });

  it('frees a key whose waiting head collapses, even into another key', async (q) => {
    await q.write(keyed(latest('a1'), 'a2'));
    await (await q.claims(['a1'], { limit: 1 })).settleAll(RETRY_LATER);
    await q.claims([]);
    await q.write(keyed(latest('b1')));
    sameMembers(await q.drain(), ['a2', 'b1']);
  });

  it('collapses messages that wait behind a held key', async (q) => {
    await q.write(keyed('a1', latest('a2')));
    await (await q.claims(['a1'], { limit: 1 })).settleAll(DEAD);
    await q.claims([]);
    await q.write(keyed(latest('a3')));
    await q.claims([]);
    await q.change('resolve');
    same(await q.drain(), ['a3']);
  });

  it('collapses into a message of a type that the claim does not take', async (q) => {
    await q.write([latest('a'), { ...latest('b'), eventType: 'other' }]);
    await q.claims([], { types: [{ pattern: 'test.*', source: null }] });
    await q.claims([], { only: { id: 'a' } });
  });

  it('collapses for each destination on its own', async (q) => {
    await q.write([{ ...latest('a'), destinations: [DESTINATION, 'other'] }, latest('b')]);
    await q.claims(['b']);
    await q.with({ destination: 'other' }).claims(['a']);
  });
}
