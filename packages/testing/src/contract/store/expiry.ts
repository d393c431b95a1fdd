import { between, has, idsOf, same } from '../assertions.js';
import { DEAD, DONE, HOUR, keyed, MOMENT, RELEASE, RETRY_LATER } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

const EXPIRED = { kind: 'done', expired: true } as const;
const PAST = new Date('2001-02-03T04:05:06.789Z');

export function expiry(it: DefineTest): void {
  it('hands back the expiry and the time of writing from the box, a claim, the history and a replay', async (q) => {
    const latest = new Date(Date.UTC(10000, 0) - 1);
    const cases = [
      { expiresAt: PAST, writtenAt: null },
      { expiresAt: null, writtenAt: PAST },
      { expiresAt: latest, writtenAt: new Date(0) },
      { expiresAt: new Date(0), writtenAt: latest },
      { expiresAt: null, writtenAt: null },
    ];
    for (const [index, times] of cases.entries()) {
      const id = `m${index}`;
      await q.write([{ id, ...times }]);
      has(await q.get(id), times);
      await (await q.claims([id])).settleAll(DONE);
      has(await q.get(id, { history: true }), { ...times, state: 'done' });
      await q.change('replay', { history: true, ids: [id] });
      const claim = await q.claims([id]);
      has(claim.message(id), times);
      await claim.settleAll(DONE);
    }
  });

  it('counts expiresInMs from the write, by its own clock', async (q, run) => {
    const before = await run.now();
    await q.write([{ id: 'a', expiresInMs: HOUR }]);
    await q.write([{ id: 'b', expiresInMs: 2 * HOUR, delayMs: HOUR }]);
    const after = await run.now();
    const [a, b] = [await q.get('a'), await q.get('b')];
    between(a.expiresAt?.getTime(), Math.floor(before) + HOUR, after + HOUR);
    between(b.expiresAt?.getTime(), Math.floor(before) + 2 * HOUR, after + 2 * HOUR);
    has(a, { state: 'pending', scheduledAt: null });
  });

  it('ends a message as expired if its outcome says so, and frees its key', async (q) => {
    await q.write(keyed('a1', 'b1', 'c1', 'c2'));
    const claim = await q.claims(['a1', 'b1', 'c1', 'c2']);
    await q.write(keyed('a2'));
    same((await claim.settle({ a1: EXPIRED, b1: DONE, c1: RELEASE, c2: EXPIRED })).refused, []);
    await (await q.claims(['c1', 'a2'])).settleAll(EXPIRED);
    same(await q.history(), { a1: 'expired', b1: 'done', c1: 'expired', c2: 'expired', a2: 'expired' });
    await q.finds([]);
  });

  it('refuses that outcome from a lease that has lost the message', async (q) => {
    await q.write(['a']);
    const lost = await q.claims(['a']);
    await lost.expire();
    await q.claims(['a']);
    same((await lost.settleAll(EXPIRED)).refused, [lost.seq('a')]);
    same(await q.states(), { a: 'inFlight' });
  });

  it('finds the messages whose expiry has come', async (q, run) => {
    await q.write([{ id: 'past', expiresAt: PAST }, { id: 'soon', expiresInMs: MOMENT }, 'never']);
    await q.write([{ id: 'later', expiresInMs: HOUR }]);
    await run.pass(MOMENT);
    await q.finds(['past', 'soon'], { expired: true });
    const request = { after: 0, limit: 10, budget: 100, brief: true };
    same(idsOf((await q.store.scan(q.queue, { expired: true }, request)).messages), ['past', 'soon']);
  });

  it('takes the expiry from a message that others are merged into', async (q) => {
    await q.write(keyed('a1', { id: 'a2', expiresAt: PAST }));
    const claim = await q.claims(['a1', 'a2']);
    await claim.merge({ a2: ['a1'] });
    await claim.settle({ a2: RETRY_LATER });
    has(await q.get('a2'), { expiresAt: null });
  });

  it('tells a sweep whether a failed message may expire', async (q) => {
    const mayExpire = async (limit: number): Promise<true | undefined> =>
      (await q.store.sweep(q.queue, { historyMs: null, deadLettersMs: null, limit }))?.failedMayExpire;
    await q.write(['a', 'b', 'c']);
    await (await q.claims(['a', 'b', 'c'])).settleAll(DEAD);
    same(await mayExpire(100), undefined);
    for (const [id, outcome] of [
      ['dead', DEAD],
      ['retrying', RETRY_LATER],
    ] as const) {
      await q.write([{ id, expiresInMs: 2 * HOUR }]);
      await (await q.claims([id])).settleAll(outcome);
      same([await mayExpire(100), await mayExpire(2)], [true, true]);
      await q.change(outcome === DEAD ? 'resolve' : 'cancel', { ids: [id] });
      same(await mayExpire(100), undefined);
    }
  });

  it('ends as expired what a cancel or a resolve removes by that filter, but nothing in flight', async (q) => {
    await q.write(keyed(...['a1', 'b1', 'c1'].map((id) => ({ id, expiresAt: PAST }))));
    await (await q.claims(['a1', 'b1', 'c1'])).settle({ a1: DEAD, b1: RETRY_LATER });
    await q.write(keyed('a2', 'b2', { id: 'd1', expiresAt: PAST, delayMs: HOUR }));
    has(await q.change('resolve', { expired: true }), { changed: 1 });
    has(await q.change('cancel', { expired: true }), { changed: 2 });
    same(await q.history(), { a1: 'expired', b1: 'expired', d1: 'expired' });
    await q.claims(['a2', 'b2']);
  });
}
