import { LeaseLostError } from '../../../../core/src/index.js';
import { has, rejectsWith, same } from '../assertions.js';
import { DEAD, DEFER_LATER, DONE, keyed, MARKED, MOMENT, RELEASE, RETRY_LATER, RETRY_NOW } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

export function leases(it: DefineTest): void {
  it('hands the messages of an expired lease to the next claim, in order and at no attempt', async (q) => {
    await q.write(keyed('a1', 'a2', 'a3', 'a4'));
    const first = await q.claims(['a1', 'a2', 'a3'], { limit: 3 });
    await first.settle({ a1: DONE });
    await q.claims([]);
    await first.expire();
    const second = await q.onReplica().claim({ retries: false });
    has(second.message('a2'), { attempts: 0, untouched: false });
    await second.settleAll(RELEASE);
    has(await q.get('a4'), { untouched: true });
    same(await q.drain(), ['a2', 'a3', 'a4']);
  });

  it("lets a lease expire after its claimant's leaseMs", async (q, run) => {
    await q.write(['short', 'long']);
    await q.claims(['long'], { only: { id: 'long' } });
    await q.with({ leaseMs: MOMENT }).claims(['short']);
    await run.pass(MOMENT);
    await q.with({ leaseMs: MOMENT }).claims(['short']);
  });

  it('hands out the messages of an expired lease to a claim that resumes from a position', async (q) => {
    await q.write(['a', 'b']);
    const first = await q.claims(['a'], { limit: 1 });
    const { position } = (await q.claims(['b'])).result;
    await first.expire();
    await q.claims(['a'], { after: position });
  });

  it('hands out a retry whose lease expired even with retries off', async (q) => {
    await q.write(['a']);
    await (await q.claims(['a'])).settleAll(RETRY_NOW);
    await (await q.claims(['a'])).expire();
    has((await q.claims(['a'], { retries: false })).message('a'), { attempts: 1 });
  });

  it('renews a lease that has expired, as long as no claim has ended it', async (q) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    await claim.expire();
    same(await q.states(), { a: 'pending' });
    await q.with({ destination: 'other' }).claims([]);
    same(await claim.renew(), true);
    await q.claims([]);
    same(await q.states(), { a: 'inFlight' });
  });

  it('accepts marks and outcomes under an expired lease, as long as no claim has ended it', async (q) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    await claim.expire();
    await claim.mark(['a']);
    has(await claim.settleAll(DONE), { refused: [] });
    await q.finds([]);
  });

  it('renews only the leases that are current', async (q) => {
    await q.write(['settled', 'taken', 'held']);
    const settled = await q.claims(['settled'], { limit: 1 });
    const taken = await q.claims(['taken'], { limit: 1 });
    const held = await q.claims(['held']);
    await settled.settleAll(DONE);
    await taken.expire();
    await q.claims(['taken']);
    same(await q.store.renew(q.queue, [settled.token, taken.token, held.token]), [held.token]);
    same(await q.store.renew(q.queue, []), []);
  });

  it('refuses everything from a lease that was taken over', async (q) => {
    await q.write(['a', 'b']);
    const stale = await q.claims(['a', 'b']);
    await stale.expire();
    const current = await q.onReplica().claims(['a', 'b']);
    for (const verdict of [DONE, MARKED, DEAD, RETRY_LATER, DEFER_LATER, RELEASE]) {
      same(await stale.settle({ a: verdict }), { refused: [stale.seq('a')], rewindTo: null });
    }
    await rejectsWith(stale.mark(['a'], { last: true }), LeaseLostError);
    await rejectsWith(stale.merge({ b: ['a'] }), LeaseLostError);
    has(await q.get('a'), { state: 'inFlight', attempts: 0, handled: [], errors: [] });
    has(await current.settleAll(DONE), { refused: [] });
  });

  it('ends an expired lease even in a claim that takes none of its messages', async (q) => {
    await q.write(['a']);
    const stale = await q.claims(['a']);
    await stale.expire();
    await q.claims([], { types: [{ pattern: 'other', source: null }] });
    same(await stale.renew(), false);
    has(await stale.settleAll(DONE), { refused: [stale.seq('a')] });
    await q.claims(['a']);
  });
}
