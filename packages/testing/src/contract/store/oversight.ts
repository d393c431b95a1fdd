import assert from 'node:assert/strict';
import type { FoundMessage, ScanRequest, StoredBox, StoreFilter } from '../../../../core/src/internal.js';
import { between, has, idsOf, same, sameMembers } from '../assertions.js';
import { DEAD, DEFER_LATER, DESTINATION, DONE, HOUR, keyed, RETRY_LATER, RETRY_NOW } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

const BOUNDS = { limit: 10, cap: 100, budget: 10_000 };

async function entryOf({ store, queue }: TestQueue): Promise<StoredBox | undefined> {
  return (await store.boxes()).find(({ box }) => box === queue.box);
}

async function scanAll(q: TestQueue, filter: StoreFilter, given: Partial<ScanRequest> = {}): Promise<FoundMessage[]> {
  const request = { after: 0, limit: 100, budget: 10_000, brief: false, ...given };
  const { messages, next } = await q.store.scan(q.queue, filter, request);
  between(messages.length, 0, request.limit);
  if (next === null) return [...messages];
  assert.ok(next > request.after, 'A scan must move on.');
  return [...messages, ...(await scanAll(q, filter, { ...request, after: next }))];
}

async function held({ store, queue }: TestQueue): Promise<string[]> {
  const { keys } = await store.heldKeys(queue, BOUNDS);
  return keys.map(({ head, waiting }) => `${head.id} ${head.state} ${waiting}`).sort();
}

export function oversight(it: DefineTest): void {
  it('lists a box once it has a message, history, a pause or settings, and not for being read', async (q, run) => {
    const [finished, paused, told] = [run.newQueue(), run.newQueue(), run.newQueue()];
    await q.store.queues(q.queue, 10);
    same(await entryOf(q), undefined);
    await q.write(['a']);
    await finished.write(['a']);
    await finished.drain();
    await q.store.setPaused(paused.queue, null, true);
    await q.store.heartbeat(told.queue, { replica: 'r', report: null, keepMs: 0, settings: 'é' });
    for (const one of [q, finished, paused])
      same(await entryOf(one), { box: one.queue.box, settings: null, reports: [] });
    same((await entryOf(told))?.settings, 'é');
  });

  it("keeps each replica's last report for its time, and the last settings for good", async (q, run) => {
    const reports = async (): Promise<string[]> =>
      (await entryOf(q.onReplica()))?.reports.map(({ replica, report }) => `${replica}: ${report}`) ?? [];
    const start = await run.now();
    await q.store.heartbeat(q.queue, { replica: 'a', report: 'first', keepMs: HOUR, settings: 'old' });
    await q.store.heartbeat(q.queue, { replica: 'b', report: '"😀"', keepMs: HOUR, settings: 'new' });
    await q.store.heartbeat(q.queue, { replica: 'a', report: 'second', keepMs: HOUR });
    await q.store.heartbeat(q.queue, { replica: 'c', report: 'brief', keepMs: 1 });
    await run.pass(5);
    sameMembers(await reports(), ['a: second', 'b: "😀"']);
    const [report] = (await entryOf(q))?.reports ?? [];
    between(report?.seenAt.getTime(), start - 1, await run.now());
    between(report?.ageMs, 5, (await run.now()) - start + 2);
    for (const replica of ['a', 'b']) await q.store.heartbeat(q.queue, { replica, report: null, keepMs: 0 });
    same(await entryOf(q), { box: q.queue.box, settings: 'new', reports: [] });
  });

  it('counts each destination on its own, at least up to the cap', async (q) => {
    await q.write(keyed('a1', 'b1', 'c1', 'd1'));
    await (await q.claim()).settle({ a1: DEAD, b1: RETRY_LATER, c1: DEFER_LATER });
    await q.write(keyed('a2'));
    await q.with({ destination: 'other' }).write(['1', '2', '3', '4', '5']);
    const queues = await q.store.queues(q.queue, 3);
    const [first, other] = queues.toSorted((a, b) => a.destination.localeCompare(b.destination));
    assert.ok(first && other && queues.length === 2);
    has(first, { destination: DESTINATION, pending: 1, scheduled: 1, retrying: 1, inFlight: 1, dead: 1 });
    has(other, { destination: 'other', scheduled: 0, retrying: 0, inFlight: 0, dead: 0 });
    between(other.pending, 3, 5);
  });

  it('scans to what find gives, however small its pages and its budget', async (q) => {
    await q.write(keyed('a1', 'b1', 'c1', 'd1', 'e1', 'f1', 'f2'));
    const claim = await q.claim();
    await claim.merge({ f2: ['f1'] });
    await claim.settle({ a1: DEAD, b1: RETRY_LATER, c1: DEFER_LATER, d1: DONE });
    await q.write(keyed('a2', { id: 'a3', priority: 5, destinations: [DESTINATION, 'other'] }, 'b2'));
    await q.claims([]);
    await q.write([{ id: 'low', priority: -1, aggregateId: '7' }, 'x', 'y', { id: 'high', priority: 1 }]);
    const states = ['pending', 'scheduled', 'retrying', 'inFlight', 'dead', 'merged'] as const;
    const filters: StoreFilter[] = [
      ...states.map((state) => ({ states: [state] })),
      ...[{}, { key: 'a' }, { key: 'f' }, { destination: 'other' }, { aggregateId: '7' }, { states: [] }],
      ...[{ ids: ['a3', 'x'] }, { ids: [] }, { history: true, ids: ['d1'] }, { key: 'a', states: ['dead'] as const }],
    ];
    // A scan may have to step over other boxes' messages too, which would take long with so small a budget.
    const after = Math.min(...(await q.find({})).map(({ seq }) => seq)) - 1;
    for (const filter of filters) {
      const found = await q.find(filter);
      same(await scanAll(q, filter), [...found]);
      same(idsOf(await scanAll(q, filter, { after, limit: 2, budget: 3 })), idsOf(found));
    }
    same(idsOf(await scanAll(q, { history: true })), ['d1']);
  });

  it('scans by key to a dead letter that gave up its key, which holds none', async (queue) => {
    const q = queue.with({ deadLettersHoldKey: false });
    await q.write(keyed('a1', 'a2', 'a3'));
    await (await q.claims(['a1'], { limit: 1 })).settleAll(DEAD);
    same(idsOf(await scanAll(q, { key: 'a' })), ['a1', 'a2', 'a3']);
    same(await held(q), []);
  });

  it('scans briefly, and finds by the whole of the latest error', async (q) => {
    await q.write(['a', 'never failed']);
    await (await q.claims(['a'], { limit: 1 })).settleAll(RETRY_NOW);
    const error = { name: 'HttpError', message: 'Order 7 is\n100% gone', stack: 'stack' };
    await (await q.claims(['a'], { limit: 1 })).settleAll({ ...DEAD, errors: [error] });
    const [failed, other] = await scanAll(q, {}, { brief: true });
    same([failed?.body.length, other?.errors], [0, []]);
    same(
      failed?.errors.map(({ message, attempt, stack }) => [message, attempt, stack]),
      [[error.message, 2, undefined]],
    );
    for (const cause of ['HttpError: Order * gone', '*100%*', '*']) await q.finds(['a'], { cause });
    for (const cause of ['HttpError: Order', 'httperror*', 'Error: It failed.', '*Order _*'])
      await q.finds([], { cause });
  });

  it('finds the keys in which others wait behind a dead, retrying or scheduled message', async (q, run) => {
    await q.write(keyed('a1', 'b1', 'c1', 'd1', 'e1'));
    await (await q.claim()).settle({ a1: DEAD, b1: RETRY_LATER, c1: DEFER_LATER, d1: DEAD });
    await q.write(keyed('a2', 'a3', 'b2', 'c2', 'e2'));
    same((await held(q)).slice(0, 2), ['a1 dead 2', 'b1 retrying 1']);
    await q.claims([]);
    await q.write(keyed('f1', 'f2'));
    same(await held(q), ['a1 dead 2', 'b1 retrying 1', 'c1 scheduled 1']);
    same(await held(run.newQueue()), []);
    const { keys, capped } = await q.store.heldKeys(q.queue, { ...BOUNDS, limit: 1 });
    same([keys.length, capped], [1, true]);
    await q.change('resolve');
    same(await held(q), ['b1 retrying 1', 'c1 scheduled 1']);
  });
}
