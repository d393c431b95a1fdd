import { TransactionRequiredError } from '../../../../core/src/index.js';
import { has, rejectsWith, same } from '../assertions.js';
import { DEAD, keyed } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

const replay = async (q: TestQueue, ids: string[], transaction: unknown, destination?: string): Promise<unknown> =>
  q.store.replayIn?.(q.queue, { ids, destination }, transaction);

/** Writes `a1` and `a2` of one key, and makes `a1` a dead letter. */
async function writeDeadLetter(q: TestQueue): Promise<void> {
  await q.write(keyed('a1', 'a2'));
  await (await q.claims(['a1'], { limit: 1 })).settleAll({ ...DEAD, progress: 'half' });
}

export function replayIn(it: DefineTest): void {
  const named = (name: string): string => `${name} (if it has replayIn)`;

  it(named('replays a dead letter in its old place if and only if the transaction commits'), async (q, run) => {
    if (!q.store.replayIn) return;
    await writeDeadLetter(q);
    await q.claims([]);
    const undone = await run.begin();
    same(await replay(q, ['a1'], undone.transaction), 1);
    await undone.rollback();
    has(await q.get('a1'), { state: 'dead', attempts: 1 });
    const open = await run.begin();
    same(await replay(q, ['a1', 'a1', 'a2', 'unknown'], open.transaction), 1);
    same(await replay(q, ['a1'], open.transaction), 0);
    await open.commit();
    has(await q.get('a1'), { state: 'pending', attempts: 0, progress: null, finishedAt: null });
    same(await q.drain({ retries: false }), ['a1', 'a2']);
  });

  it(named('gives a dead letter back the key that it gave up'), async (given) => {
    if (!given.store.replayIn) return;
    const q = given.with({ deadLettersHoldKey: false });
    await writeDeadLetter(q);
    same(await q.store.transaction((transaction) => replay(q, ['a1'], transaction)), 1);
    await q.claims(['a1'], { headsOnly: true });
    await q.claims([]);
  });

  it(named('replays for every destination, or for the one that is named'), async (q) => {
    if (!q.store.replayIn) return;
    const destinations = ['one', 'two', 'three'];
    await q.write([{ id: 'a', destinations }]);
    for (const destination of destinations) await (await q.with({ destination }).claims(['a'])).settleAll(DEAD);
    same(await q.store.transaction((transaction) => replay(q, ['a'], transaction, 'two')), 1);
    has(await q.get('a', { states: ['pending'] }), { destination: 'two' });
    same(await q.store.transaction((transaction) => replay(q, ['a'], transaction)), 2);
  });

  it(named('refuses a transaction that has ended'), async (q, run) => {
    if (!q.store.replayIn) return;
    await writeDeadLetter(q);
    await rejectsWith(replay(q, ['a1'], {}), TransactionRequiredError);
    const open = await run.begin();
    await open.commit();
    await rejectsWith(replay(q, ['a1'], open.transaction), TransactionRequiredError);
  });

  it.needing('concurrentWriters')(named('delivers other keys while the transaction is open'), async (q, run) => {
    if (!q.store.replayIn) return;
    await writeDeadLetter(q);
    const open = await run.begin();
    await replay(q, ['a1'], open.transaction);
    await q.write(keyed('b1'));
    same(await q.onReplica().drain(), ['b1']);
    await open.commit();
    same(await q.drain(), ['a1', 'a2']);
  });

  it.needing('concurrentWriters')(named('does not resolve a dead letter that it has replayed'), async (q, run) => {
    if (!q.store.replayIn) return;
    await writeDeadLetter(q);
    const open = await run.begin();
    await replay(q, ['a1'], open.transaction);
    const resolving = q.onReplica().change('resolve');
    await q.finds(['a1'], { states: ['dead'] });
    await open.commit();
    has(await resolving, { changed: 0 });
    same(await q.drain(), ['a1', 'a2']);
  });
}
