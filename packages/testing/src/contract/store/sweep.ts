import type { SweepRequest, SweepResult } from '../../../../core/src/internal.js';
import { same } from '../assertions.js';
import { DEAD, HOUR, keyed, MOMENT, RETRY_LATER } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

const NOTHING: SweepResult = { history: 0, deadLetters: 0, repeatKeys: 0 };

function sweepBox(q: TestQueue, request: Partial<SweepRequest> = {}): Promise<SweepResult | null> {
  return q.store.sweep(q.queue, { historyMs: null, deadLettersMs: null, limit: 100, ...request });
}

/** Leaves three old entries of each kind that a sweep can delete. */
async function writeExpiredEntries(q: TestQueue): Promise<void> {
  await q.write(
    ['a', 'b', 'c'].map((id) => ({ id, repeatKey: id })),
    { repeatWindowMs: MOMENT },
  );
  await q.drain();
  await q.write(['x', 'y', 'z'].map((id) => ({ id, createdAt: new Date(0) })));
  await (await q.claim()).settleAll(DEAD);
  await q.run.pass(MOMENT);
}

export function sweep(it: DefineTest): void {
  it('deletes history and dead letters by their own windows, and keeps them for null', async (q) => {
    await writeExpiredEntries(q);
    same(await sweepBox(q), { ...NOTHING, repeatKeys: 3 });
    same(await sweepBox(q, { historyMs: HOUR, deadLettersMs: HOUR }), NOTHING);
    same(await sweepBox(q, { historyMs: MOMENT, deadLettersMs: HOUR }), { ...NOTHING, history: 3 });
    await q.finds(['x', 'y', 'z']);
    same(await sweepBox(q, { deadLettersMs: MOMENT }), { ...NOTHING, deadLetters: 3 });
    await q.finds([]);
    await q.finds([], { history: true });
  });

  it('deletes no more than the limit of each kind, and nothing of another box', async (q, run) => {
    const request = { historyMs: 0, deadLettersMs: 0, limit: 2 };
    await writeExpiredEntries(q);
    same(await sweepBox(run.newQueue(), request), NOTHING);
    same(await sweepBox(q, request), { history: 2, deadLetters: 2, repeatKeys: 2 });
    same(await sweepBox(q, request), { history: 1, deadLetters: 1, repeatKeys: 1 });
  });

  it('never deletes a message that is still owed, or a repeat key within its window', async (q, run) => {
    await q.write(['retrying', 'inFlight', 'replayed']);
    await (await q.claim()).settle({ retrying: RETRY_LATER, replayed: DEAD });
    await q.change('replay');
    await q.write([{ id: 'pending', repeatKey: 'r', createdAt: new Date(0) }]);
    await run.pass(1);
    same(await sweepBox(q, { historyMs: 0, deadLettersMs: 0 }), NOTHING);
    await q.finds(['retrying', 'inFlight', 'replayed', 'pending']);
    same(await q.write([{ id: 'again', repeatKey: 'r' }]), [{ index: 0, originalId: 'pending' }]);
  });

  it.needing('transactions').needing('concurrentWriters')(
    'keeps a repeat key that an open transaction is reserving anew, without waiting for it',
    async (q, run) => {
      await q.write([{ id: 'a', repeatKey: 'r' }], { repeatWindowMs: MOMENT });
      await run.pass(MOMENT);
      const open = await run.begin();
      await q.write([{ id: 'b', repeatKey: 'r' }], open);
      await sweepBox(q);
      await open.commit();
      same(await q.write([{ id: 'c', repeatKey: 'r' }]), [{ index: 0, originalId: 'b' }]);
    },
  );

  it('frees the key of a dead letter that it deletes, and deletes what that had absorbed', async (q, run) => {
    await q.write(keyed('a1', 'a2', 'a3'));
    const claim = await q.claims(['a1', 'a2'], { limit: 2 });
    await claim.merge({ a2: ['a1'] });
    await claim.settle({ a2: DEAD });
    await q.claims([]);
    await run.pass(1);
    await sweepBox(q, { deadLettersMs: 0 });
    await q.finds(['a3']);
    await q.claims(['a3']);
  });

  it('deletes each entry once when replicas sweep together', async (q) => {
    await writeExpiredEntries(q);
    const results = await Promise.all(
      [q, q.onReplica(), q].map((each) => sweepBox(each, { historyMs: 0, deadLettersMs: 0 })),
    );
    for (const kind of ['history', 'deadLetters', 'repeatKeys'] as const) {
      same(
        results.reduce((sum, result) => sum + (result?.[kind] ?? 0), 0),
        3,
      );
    }
  });
}
