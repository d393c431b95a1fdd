import { LeaseLostError } from '../../../../core/src/index.js';
import { has, rejectsWith, same } from '../assertions.js';
import { DEAD, DONE, keyed, RELEASE, RETRY_LATER, RETRY_NOW } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

export function merges(it: DefineTest): void {
  it('gives a message the merged content, and takes the absorbed ones out of the lease', async (q) => {
    await q.write(['a', 'b', 'c']);
    const claim = await q.claims(['a', 'b', 'c']);
    await claim.merge({ b: ['a'], c: [] });
    same(await q.states(), { a: 'merged', b: 'inFlight', c: 'inFlight' });
    has(await q.store.stats(q.queue), { inFlight: 2, pending: 0, scheduled: 0, retrying: 0, dead: 0 });
    has(await claim.settleAll(RELEASE), { refused: [claim.seq('a')] });
    const content = {
      eventType: 'merged',
      metadata: '{"merged":"yes"}',
      contentType: 'text/plain',
      schemaVersion: 'merged',
      body: Buffer.from('merged'),
    };
    for (const message of (await q.claims(['b', 'c'])).result.messages) has(message, { ...content, untouched: false });
    has(await q.get('a'), { eventType: 'test.event', body: Buffer.from('{}') });
  });

  it('keeps absorbed messages, unclaimed, through a retry and an expiry until their replacement is done', async (q) => {
    await q.write(['a', 'b']);
    const claim = await q.claims(['a', 'b']);
    await claim.merge({ b: ['a'] });
    await claim.settle({ b: RETRY_NOW });
    await (await q.claims(['b'])).expire();
    await q.claims([], { only: { id: 'a' } });
    has(await q.change('cancel', { ids: ['a'] }), { changed: 0 });
    same(await q.history(), {});
    same(await q.drain(), ['b']);
    await q.finds([]);
    same(await q.history(), { a: 'merged', b: 'done' });
  });

  it('removes absorbed messages when their replacement is resolved, or marked as done', async (q) => {
    await q.write(['a1', 'a2', 'b1', 'b2']);
    const claim = await q.claim();
    await claim.merge({ a2: ['a1'], b2: ['b1'] });
    await claim.settle({ a2: DEAD });
    await q.change('resolve');
    await claim.mark(['b2'], { last: true });
    await q.finds([]);
    await q.finds(['a1', 'b1'], { history: true, states: ['merged'] });
  });

  it('does not collapse a message that others were merged into', async (q) => {
    await q.write(keyed('a1', { id: 'a2', collapseKey: 'c' }));
    const claim = await q.claim();
    await claim.merge({ a2: ['a1'] });
    await claim.settle({ a2: RETRY_NOW });
    await q.write(keyed({ id: 'a3', collapseKey: 'c' }));
    same(await q.drain(), ['a2', 'a3']);
    same(await q.history(), { a1: 'merged', a2: 'done', a3: 'done' });
  });

  it('cancels a merged message only together with all that it absorbed', async (q) => {
    await q.write(['a', 'b', 'c']);
    const claim = await q.claim();
    await claim.merge({ c: ['a', 'b'] });
    await claim.settle({ c: RETRY_LATER });
    has(await q.change('cancel', { ids: ['c'] }), { changed: 0 });
    has(await q.change('cancel', { ids: ['b', 'c'] }), { changed: 0 });
    same(await q.states(), { a: 'merged', b: 'merged', c: 'retrying' });
    has(await q.change('cancel', { ids: ['a', 'b', 'c'] }), { changed: 1 });
    same(await q.history(), { a: 'merged', b: 'merged', c: 'cancelled' });
  });

  it('cancels a merged message by its state and error, also on a later page than what it absorbed', async (q) => {
    await q.write(['a', 'x', 'b']);
    const claim = await q.claim();
    await claim.merge({ b: ['a'] });
    await claim.settle({ x: RETRY_LATER, b: RETRY_LATER });
    const page = { after: claim.seq('x'), limit: 1 };
    has(await q.change('cancel', { states: ['retrying'], error: 'failed' }, page), { changed: 1 });
    await q.finds(['x']);
  });

  it('passes absorbed messages on when their replacement is absorbed in turn', async (q) => {
    await q.write(['a', 'b', 'c']);
    const claim = await q.claims(['a', 'b', 'c']);
    await claim.merge({ b: ['a'] });
    await claim.merge({ c: ['b'] });
    await claim.settle({ c: DONE });
    await q.finds([]);
    same(await q.history(), { a: 'merged', b: 'merged', c: 'done' });
  });

  it('lets an absorbed message hold no key', async (q) => {
    await q.write(keyed('a1', 'b1', 'b2', 'a2', 'b3'));
    const claim = await q.claims(['a1', 'b1', 'b2'], { limit: 3 });
    await q.claims([]);
    await claim.merge({ b2: ['a1', 'b1'] });
    same(await q.drain(), ['a2']);
    await claim.settle({ b2: RETRY_NOW });
    same(await q.drain(), ['b2', 'b3']);
  });

  it('does not collapse an absorbed message', async (q) => {
    await q.write(['a', 'b'].map((id) => ({ id, collapseKey: id })));
    const claim = await q.claims(['a', 'b']);
    await claim.merge({ a: ['b'] });
    await q.write([{ id: 'c', collapseKey: 'b' }]);
    same(await q.states(), { a: 'inFlight', b: 'merged', c: 'pending' });
  });

  it('merges none unless the lease holds every message', async (q) => {
    await q.write(['a', 'b', 'c', 'gone']);
    const claim = await q.claims(['a', 'b', 'c', 'gone']);
    await claim.settle({ gone: RELEASE });
    await rejectsWith(claim.merge({ b: ['a'], c: ['gone'] }), LeaseLostError);
    await rejectsWith(claim.merge({ b: ['a'], gone: ['c'] }), LeaseLostError);
    same(await q.states(), { a: 'inFlight', b: 'inFlight', c: 'inFlight', gone: 'pending' });
    await q.finds([], { eventType: 'merged' });
  });
}
