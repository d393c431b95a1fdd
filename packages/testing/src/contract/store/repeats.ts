import { eventually, same, staysPending } from '../assertions.js';
import { MOMENT } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

function once(id: string, repeatKey = 'r'): { id: string; repeatKey: string } {
  return { id, repeatKey };
}

export function repeats(it: DefineTest): void {
  it('skips a repeat, names its original, and stores the others', async (q) => {
    same(await q.write([once('a')]), []);
    same(await q.write(['b', once('c'), once('d', 'other')]), [{ index: 1, originalId: 'a' }]);
    await q.finds(['a', 'b', 'd']);
  });

  it('takes the later of those with one key in a request for repeats', async (q) => {
    same(await q.write([once('z'), 'b', once('a'), once('c')]), [
      { index: 2, originalId: 'z' },
      { index: 3, originalId: 'z' },
    ]);
    await q.finds(['z', 'b']);
  });

  it('names the stored original for every repeat of it in a request', async (q) => {
    await q.write([once('a')]);
    same(await q.write([once('b'), once('a')]), [
      { index: 0, originalId: 'a' },
      { index: 1, originalId: 'a' },
    ]);
    await q.finds(['a']);
  });

  it('stores and reserves nothing of a request that aborts on a repeat', async (q) => {
    await q.write([once('a')]);
    same(await q.write(['b', once('c', 'new'), once('d')], { onRepeat: 'abort' }), [{ index: 2, originalId: 'a' }]);
    same(await q.write([once('e', 'new'), once('f', 'new')], { onRepeat: 'abort' }), [{ index: 1, originalId: 'e' }]);
    same(await q.write([once('g', 'new')], { onRepeat: 'abort' }), []);
    await q.finds(['a', 'g']);
  });

  for (const onRepeat of ['skip', 'abort'] as const) {
    it.needing('transactions')(`leaves the transaction usable after a repeat (${onRepeat})`, async (q, run) => {
      const open = await run.begin();
      await q.write([once('a')], { ...open, onRepeat });
      same(await q.write([once('b')], { ...open, onRepeat }), [{ index: 0, originalId: 'a' }]);
      await q.write(['c'], open);
      await open.commit();
      await q.finds(['a', 'c']);
    });
  }

  it.needing('transactions')(
    'makes a second writer wait, and takes it for a repeat if the first commits',
    async (q, run) => {
      const open = await run.begin();
      await q.write([once('a')], open);
      const second = q.onReplica().write([once('b')]);
      await run.waitsForLock(second);
      await open.commit();
      same(await second, [{ index: 0, originalId: 'a' }]);
      await q.finds(['a']);
    },
  );

  it.needing('transactions')(
    'makes a second writer wait, and stores its message if the first rolls back',
    async (q, run) => {
      const open = await run.begin();
      await q.write([once('a')], open);
      const second = q.onReplica().write([once('b')]);
      await run.waitsForLock(second);
      await open.rollback();
      same(await second, []);
      await q.finds(['b']);
    },
  );

  it.needing('transactions').needing('concurrentWriters')(
    'makes a second transaction wait for the first, or runs it again if the store declares abortsOnConflict',
    async (q, run) => {
      const open = await run.begin();
      await q.write([once('a')], open);
      let runs = 0;
      const second = run.replica.transaction(async (transaction) => {
        runs++;
        await q.onReplica().write(['before'], { transaction });
        return q.onReplica().write([once('b')], { transaction });
      });
      const aborts = q.store.capabilities.abortsOnConflict ?? false;
      if (aborts)
        await staysPending(
          second,
          eventually('the work runs again', () => runs > 1),
        );
      else await run.waitsForLock(second);
      await open.commit();
      same(await second, [{ index: 0, originalId: 'a' }]);
      same(runs > 1, aborts);
      await q.finds(['a', 'before']);
    },
  );

  it('says which keys are reserved, in this box and within their window, and reserves none by saying so', async (q, run) => {
    await q.write([once('a', 'é "1"'), once('b', 'second')]);
    await q.write([once('c', 'brief')], { repeatWindowMs: MOMENT });
    await run.newQueue().write([once('d', 'elsewhere')]);
    await run.pass(MOMENT);
    same(await q.store.reserved(q.queue, ['brief', 'second', 'elsewhere', 'é "1"', 'Second', 'second']), [
      { index: 1, originalId: 'b' },
      { index: 3, originalId: 'a' },
      { index: 5, originalId: 'b' },
    ]);
    same(await q.write([once('e', 'elsewhere')]), []);
  });

  it.needing('transactions').needing('concurrentWriters')(
    'counts a key as reserved only once that has committed, without waiting',
    async (q, run) => {
      const [kept, undone] = [await run.begin(), await run.begin()];
      await q.write([once('a', 'kept')], kept);
      await q.write([once('b', 'undone')], undone);
      same(await q.store.reserved(q.queue, ['kept', 'undone']), []);
      await Promise.all([kept.commit(), undone.rollback()]);
      same(await q.store.reserved(q.queue, ['kept', 'undone']), [{ index: 0, originalId: 'a' }]);
    },
  );

  it('remembers a key after its message has left', async (q) => {
    await q.write([once('a')]);
    await q.with({ keepHistory: false }).drain();
    same(await q.write([once('b')]), [{ index: 0, originalId: 'a' }]);
  });

  it('reserves a key anew once its window has passed, with no sweep', async (q, run) => {
    await q.write([once('a')], { repeatWindowMs: MOMENT });
    await run.pass(MOMENT);
    same(await q.write([once('b')]), []);
    same(await q.write([once('c')]), [{ index: 0, originalId: 'b' }]);
  });

  it("counts the window from the write, whatever the message's own date", async (q) => {
    await q.write([{ ...once('a'), createdAt: new Date(0) }]);
    same(await q.write([once('b')]), [{ index: 0, originalId: 'a' }]);
  });

  it('reserves a key for the whole box, and once for all destinations of a message', async (q) => {
    same(await q.write([{ ...once('a'), destinations: ['one', 'two'] }]), []);
    same(await q.write([{ ...once('b'), destinations: ['three', 'four'] }]), [{ index: 0, originalId: 'a' }]);
    await q.finds(['a', 'a']);
  });

  it('tells apart keys that differ only in case, accent, trailing space or their far end', async (q) => {
    const long = 'x'.repeat(1024);
    const keys = ['e', 'E', 'é', 'e ', `${long}1`, `${long}2`];
    for (const [index, key] of keys.entries()) same(await q.write([once(`m${index}`, key)]), []);
  });
}
