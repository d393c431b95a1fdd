import assert from 'node:assert/strict';
import { TransactionRequiredError } from '../../../../core/src/index.js';
import { defaultLogger } from '../../../../core/src/internal.js';
import { eventually, has, rejectsWith, same, sameMembers } from '../assertions.js';
import { HOUR } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

export function transactions(it: DefineTest): void {
  it.needing('concurrentWriters')('shows a write to nobody until its transaction commits', async (q, run) => {
    const open = await run.begin();
    await q.write(['a'], open);
    await q.claims([]);
    await q.finds([]);
    has(await q.store.stats(q.queue), { pending: 0 });
    await open.commit();
    await q.onReplica().claims(['a']);
  });

  it('commits when the work resolves, and resolves to its result', async (q) => {
    const result = await q.store.transaction(async (transaction) => {
      await q.write(['a'], { transaction });
      return 42;
    });
    same(result, 42);
    await q.claims(['a']);
  });

  it('rolls back when the work rejects, and rejects with its error', async (q) => {
    const failure = new Error('Out of stock.');
    const work = q.store.transaction(async (transaction) => {
      await q.write(['a'], { transaction });
      throw failure;
    });
    await assert.rejects(work, (error) => error === failure);
    await q.finds([]);
  });

  it('commits nothing once the signal has aborted, though the work goes on and resolves', async (q, run) => {
    const abort = new AbortController();
    const open = await run.begin({ signal: abort.signal, timeoutMs: HOUR });
    await q.write(['before'], open);
    abort.abort(new Error('Too late.'));
    await q.write(['after'], open).catch(() => undefined);
    await assert.rejects(open.commit());
    await q.finds([]);
  });

  it('commits nothing under a signal that had aborted before', async (q) => {
    const options = { signal: AbortSignal.abort(new Error('Too late.')), timeoutMs: HOUR };
    await assert.rejects(q.store.transaction((transaction) => q.write(['a'], { transaction }), options));
    await q.finds([]);
  });

  it('keeps what was committed before the signal aborted', async (q, run) => {
    const abort = new AbortController();
    const open = await run.begin({ signal: abort.signal, timeoutMs: HOUR });
    await q.write(['a'], open);
    await open.commit();
    abort.abort();
    await q.claims(['a']);
  });

  it('refuses a write in anything but a transaction', async (q) => {
    for (const transaction of [{}, 'transaction', q.store.transactionScope]) {
      await rejectsWith(q.write(['a'], { transaction }), TransactionRequiredError);
    }
    await q.finds([]);
  });

  for (const end of ['commit', 'rollback'] as const) {
    it(`refuses a write in a transaction after its ${end}`, async (q, run) => {
      const open = await run.begin();
      await open[end]();
      await rejectsWith(q.write(['a'], open), TransactionRequiredError);
      await q.finds([]);
    });

    it(`calls each listener once after a ${end}, however often it was given`, async (q, run) => {
      const calls: string[] = [];
      const twice = (): void => void calls.push('twice');
      const open = await run.begin();
      q.store.afterTransaction(open.transaction, twice);
      q.store.afterTransaction(open.transaction, twice);
      q.store.afterTransaction(open.transaction, () => void calls.push('once'));
      await q.write(['a'], open);
      same(calls, []);
      await open[end]();
      await eventually('the listeners are called', () => calls.length >= 2);
      await q.store.transaction((transaction) => q.write(['b'], { transaction }));
      sameMembers(calls, ['once', 'twice']);
    });
  }

  it('calls a listener only when the commit can be seen', async (q, run) => {
    const open = await run.begin();
    await q.write(['a'], open);
    const seen = new Promise<number>((resolve) => {
      q.store.afterTransaction(open.transaction, () => {
        resolve(run.replica.count(q.queue, {}));
      });
    });
    await open.commit();
    same(await seen, 1);
  });

  it('writes to several boxes in one transaction, all or none', async (q, run) => {
    const other = run.newQueue();
    for (const end of ['rollback', 'commit'] as const) {
      const open = await run.begin();
      await q.write([end], open);
      await other.write([end], open);
      await open[end]();
    }
    await q.finds(['commit']);
    await other.finds(['commit']);
  });

  it('has one transaction scope, an object that can be extended', async (q) => {
    const scope = q.store.transactionScope;
    await q.write(['a']);
    assert.equal(q.store.transactionScope, scope);
    assert.ok(Object.isExtensible(scope));
  });

  it('stays open until every box that opened it has closed it', async (q) => {
    await q.store.open(defaultLogger);
    await q.store.close();
    await q.write(['a']);
    await q.claims(['a']);
  });

  it("still writes in a caller's transaction after it has closed", async (q, run) => {
    const open = await run.begin();
    const stores = [run.store, run.replica];
    for (const store of stores) await store.close();
    try {
      await q.write(['a'], open);
      await open.commit();
    } finally {
      for (const store of stores) await store.open(defaultLogger);
    }
    await q.claims(['a']);
  });
}
