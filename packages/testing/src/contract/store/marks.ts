import { LeaseLostError, TransactionRequiredError } from '../../../../core/src/index.js';
import { between, eventually, has, rejectsWith, same, sameMembers } from '../assertions.js';
import { DEAD, DONE, keyed, MARKED, MOMENT, RELEASE, RETRY_NOW } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

export function marks(it: DefineTest): void {
  it.needing('transactions')(
    'records a mark when its transaction commits, together with its writes',
    async (q, run) => {
      const outbox = run.newQueue();
      await q.write(['a']);
      const claim = await q.claims(['a']);
      const open = await run.begin();
      await claim.mark(['a'], { ...open, handler: 'mail', handlers: ['mail', 'stock'] });
      await outbox.write(['effect'], open);
      has(await q.get('a'), { handled: [], handlers: [] });
      await open.commit();
      const message = await q.get('a');
      has(message, { state: 'inFlight', handled: ['mail'] });
      sameMembers(message.handlers, ['mail', 'stock']);
      await outbox.finds(['effect']);
    },
  );

  it.needing('transactions')(
    "commits a transaction's work together with the mark in its options, or neither",
    async (q, run) => {
      const effects = run.newQueue();
      await q.write(['a']);
      const claim = await q.claims(['a']);
      const request = {
        token: claim.token,
        handler: "it's \\ é",
        messages: [{ seq: claim.seq('a'), handlers: [], last: false }],
      };
      const options = { signal: new AbortController().signal, timeoutMs: 60_000, mark: { queue: q.queue, request } };
      const handle = (effect: string): Promise<unknown> =>
        run.store.transaction((transaction) => effects.write([effect], { transaction }), options);
      await handle('first');
      await rejectsWith(handle('second'), LeaseLostError);
      has(await q.get('a'), { handled: [request.handler] });
      await effects.finds(['first']);
    },
  );

  it.needing('transactions')('forgets a mark whose transaction rolls back', async (q, run) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    const open = await run.begin();
    await claim.mark(['a'], { ...open, handlers: ['handler'], last: true });
    await open.rollback();
    has(await q.get('a'), { state: 'inFlight', handled: [], handlers: [] });
    same(await q.history(), {});
    await claim.mark(['a']);
  });

  it('keeps the marks of each handler through a retry and an expired lease', async (q) => {
    await q.write(['a']);
    const first = await q.claims(['a']);
    await first.mark(['a'], { handler: 'mail', handlers: ['mail', 'stock'] });
    await first.settleAll(RETRY_NOW);
    const second = await q.claims(['a']);
    await second.mark(['a'], { handler: 'stock', handlers: ['stock', 'audit'] });
    await second.expire();
    const third = await q.claims(['a']);
    sameMembers(third.message('a').handled, ['mail', 'stock']);
    sameMembers(third.message('a').handlers, ['mail', 'stock', 'audit']);
    await rejectsWith(third.mark(['a'], { handler: 'mail' }), LeaseLostError);
  });

  it('marks none if one has the mark already, or has left the lease', async (q) => {
    await q.write(['a', 'marked', 'released', 'finished']);
    const claim = await q.claims(['a', 'marked', 'released', 'finished']);
    await claim.mark(['marked']);
    await claim.mark(['finished'], { handler: 'other', last: true });
    await claim.settle({ released: RELEASE });
    for (const id of ['marked', 'released', 'finished']) {
      await rejectsWith(claim.mark(['a', id], { last: true }), LeaseLostError);
    }
    has(await q.get('a'), { handled: [] });
  });

  it.needing('transactions')(
    'marks none even if the transaction of a refused mark goes on to commit',
    async (q, run) => {
      await q.write(['a', 'b']);
      const claim = await q.claims(['a', 'b']);
      const open = await run.begin();
      await claim.mark(['b'], open);
      await rejectsWith(claim.mark(['a', 'b'], open), LeaseLostError);
      await open.commit().catch(() => undefined);
      has(await q.get('a'), { handled: [] });
    },
  );

  it.needing('transactions')('lets only one of two open transactions commit the same mark', async (q, run) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    const open = await run.begin();
    await claim.mark(['a'], open);
    const second = q.store.transaction((transaction) => claim.mark(['a'], { transaction }));
    const refusal = rejectsWith(second, LeaseLostError);
    await Promise.all([refusal, run.pass(MOMENT).then(() => open.commit())]);
    has(await q.get('a'), { handled: ['handler'] });
  });

  it.needing('transactions').needing('concurrentWriters')(
    'lets open transactions mark different messages of one lease side by side',
    async (q, run) => {
      await q.write(['a', 'b', 'c']);
      const claim = await q.claims(['a', 'b', 'c']);
      const [first, second] = [await run.begin(), await run.begin()];
      await claim.mark(['a'], { ...first, last: true });
      await claim.mark(['b'], { ...second, last: true });
      await second.commit();
      has(await claim.settle({ b: MARKED, c: DONE }), { refused: [] });
      same(await claim.renew(), true);
      await first.commit();
      await q.finds([]);
    },
  );

  it.needing('transactions')('refuses a mark in a transaction that has ended', async (q, run) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    const open = await run.begin();
    await open.rollback();
    await rejectsWith(claim.mark(['a'], open), TransactionRequiredError);
    has(await q.get('a'), { handled: [] });
  });

  it('removes a message with its last mark, but holds its key until it is settled', async (q) => {
    await q.write(keyed('a1', 'a2'));
    const claim = await q.claims(['a1'], { limit: 1 });
    await claim.mark(['a1'], { handlers: ['handler'], last: true });
    await q.finds(['a2']);
    has(await q.store.stats(q.queue), { inFlight: 0, pending: 1 });
    has(await q.get('a1', { history: true }), { state: 'done', handled: ['handler'], handlers: ['handler'] });
    await q.claims([]);
    const { refused, rewindTo } = await claim.settleAll(MARKED);
    same(refused, []);
    between(rewindTo, 0, (await q.get('a2')).seq);
    await q.claims(['a2']);
  });

  it('completes messages for something other than a handler', async (q) => {
    await q.write(['a', 'b']);
    const claim = await q.claims(['a', 'b']);
    await claim.mark(['a', 'b'], { handler: null, last: true });
    has(await q.get('a', { history: true }), { state: 'done', handled: [] });
    await rejectsWith(claim.mark(['b'], { handler: null, last: true }), LeaseLostError);
  });

  it('keeps a message leased that is settled as marked but was not removed', async (q) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    await claim.mark(['a']);
    has(await claim.settleAll(MARKED), { refused: [] });
    await q.claims([]);
    has(await claim.settleAll(DONE), { refused: [] });
    await q.finds([]);
  });

  it('brings no removed message back for a caller that missed the commit, and frees its key', async (q) => {
    await q.write(keyed('a1', 'b1', 'c1', 'a2', 'b2', 'c2'));
    const claim = await q.claims(['a1', 'b1', 'c1'], { limit: 3 });
    await q.claims([]);
    await claim.mark(claim.ids, { last: true });
    await claim.settle({ a1: RETRY_NOW, b1: DEAD, c1: DONE });
    await q.finds(['a1', 'b1', 'c1'], { history: true, states: ['done'] });
    await q.claims(['a2', 'b2', 'c2']);
  });

  it('frees the key of a removed message whose lease expires unsettled', async (q) => {
    await q.write(keyed('a1', 'a2'));
    const claim = await q.claims(['a1'], { limit: 1 });
    await q.claims([]);
    await claim.mark(['a1'], { last: true });
    await claim.expire();
    await q.claims(['a2']);
  });

  for (const end of ['commit', 'rollback'] as const) {
    it.needing('transactions').needing('concurrentWriters')(
      `gives a marked message to no other lease before the ${end}, though its own has expired`,
      async (q, run) => {
        await q.write(keyed('a1', 'a2'));
        const claim = await q.claims(['a1'], { limit: 1 });
        const open = await run.begin();
        await claim.mark(['a1'], { ...open, last: true });
        await claim.expire();
        await q.write(keyed('b1'));
        // A store may extend a lease that it could not end by another `leaseMs`, so that is short here.
        const other = q.onReplica().with({ leaseMs: MOMENT });
        const taken = await other.claims(['b1']);
        await taken.settleAll(DONE);
        await run.pass(MOMENT);
        await other.claims([]);
        await other.claims([], { only: { id: 'a1' } });
        await open[end]();
        await run.pass(MOMENT);
        same(await q.onReplica().drain(), end === 'commit' ? ['a2'] : ['a1', 'a2']);
      },
    );

    it.needing('transactions')(
      `gives a marked message to no other lease before the ${end}, though it is released`,
      async (q, run) => {
        await q.write(['a']);
        const claim = await q.claims(['a']);
        const open = await run.begin();
        await claim.mark(['a'], { ...open, last: true });
        const released = claim.settleAll(RELEASE);
        const meanwhile = run.pass(MOMENT).then(async () => {
          const ending = q.onReplica().claim();
          await Promise.race([ending, run.pass(5 * MOMENT)]);
          await open[end]();
          return ending;
        });
        const [, other] = await Promise.all([released, meanwhile]);
        same([...other.ids, ...(await q.drain())], end === 'commit' ? [] : ['a']);
      },
    );
  }

  it.needing('transactions').needing('concurrentWriters')(
    'refuses the mark of a transaction that began before its lease was taken over',
    async (q, run) => {
      await q.write(['a']);
      const stale = await q.claims(['a']);
      const open = await run.begin();
      await run.newQueue().write(['effect'], open);
      await stale.expire();
      await q.onReplica().claims(['a']);
      await rejectsWith(stale.mark(['a'], { ...open, last: true }), LeaseLostError);
    },
  );

  it.needing('transactions')(
    'frees a marked message once its transaction has timed out and been aborted, though the work hangs',
    async (q, run) => {
      const abort = new AbortController();
      await q.write(['a']);
      const claim = await q.claims(['a']);
      await claim.mark(['a'], { ...(await run.begin({ signal: abort.signal, timeoutMs: 1000 })), last: true });
      await claim.expire();
      abort.abort(new Error('Too late.'));
      await eventually('the message is free', async () => (await q.claim()).ids.includes('a'));
    },
  );
}
