import { describe, expect, it } from '@jest/globals';
import { TransactionRequiredError } from '../../../core/src/index.js';
import { keyed } from '../contract/fixtures.js';
import { TestQueue } from '../contract/test-queue.js';
import { TestRun } from '../contract/test-run.js';
import { InMemoryInboxRepository, InMemoryOutboxRepository } from './in-memory.store.js';

const store = new InMemoryOutboxRepository();

function withQueue(test: (q: TestQueue, run: TestRun) => Promise<void>): () => Promise<void> {
  return () => TestRun.run({ store }, (run) => test(run.newQueue(), run));
}

describe('an in-memory transaction', () => {
  it(
    'works in every in-memory repository, whose messages stay apart',
    withQueue(async (outbox, run) => {
      const inbox = new TestQueue(new InMemoryInboxRepository(), run, outbox.queue);
      expect(inbox.store.transactionScope).toBe(store.transactionScope);
      for (const end of ['rollback', 'commit'] as const) {
        const open = await run.begin();
        await outbox.write([`out ${end}`], open);
        await inbox.write([`in ${end}`], open);
        await open[end]();
      }
      expect([await outbox.drain(), await inbox.drain()]).toEqual([['out commit'], ['in commit']]);
    }),
  );

  it('applies what joined it on commit, in order', async () => {
    const calls: string[] = [];
    await store.transaction((transaction) => {
      transaction.onCommit(() => calls.push('first'));
      transaction.onRollback(() => calls.push('undone'));
      transaction.onCommit(() => calls.push('second'));
      return Promise.resolve(calls.push('work'));
    });
    expect(calls).toEqual(['work', 'first', 'second']);
  });

  it('undoes what joined it on rollback, latest first', async () => {
    const calls: string[] = [];
    const work = store.transaction((transaction) => {
      transaction.onRollback(() => calls.push('first'));
      transaction.onCommit(() => calls.push('applied'));
      transaction.onRollback(() => calls.push('second'));
      throw new Error('Out of stock.');
    });
    await expect(work).rejects.toThrow('Out of stock.');
    expect(calls).toEqual(['second', 'first']);
  });

  it('lets nothing join once it has ended', async () => {
    const ended = await store.transaction((transaction) => Promise.resolve(transaction));
    expect(() => {
      ended.onCommit(() => undefined);
    }).toThrow(TransactionRequiredError);
    expect(() => {
      ended.onRollback(() => undefined);
    }).toThrow(TransactionRequiredError);
  });

  it(
    'commits whole when a commit callback throws, and then reports that error',
    withQueue(async (q) => {
      const work = store.transaction(async (transaction) => {
        transaction.onCommit(() => {
          throw new Error('The fake is broken.');
        });
        await q.write(['a'], { transaction });
      });
      await expect(work).rejects.toThrow('The fake is broken.');
      expect(await q.drain()).toEqual(['a']);
    }),
  );

  it(
    'keeps the order of writes that were not awaited, though the first has to wait',
    withQueue(async (q, run) => {
      const [holder, open] = [await run.begin(), await run.begin()];
      await q.write(keyed('a1'), { ...holder, lockKeys: true });
      const work = [q.write(keyed('a2'), { ...open, lockKeys: true }), q.write(keyed('a3'), open), open.commit()];
      await Promise.all([...work, holder.commit()]);
      expect(await q.drain()).toEqual(['a1', 'a2', 'a3']);
    }),
  );

  it(
    'reports a deadlock rather than hanging',
    withQueue(async (q, run) => {
      const [one, two] = [await run.begin(), await run.begin()];
      await q.write(keyed('a1'), { ...one, lockKeys: true });
      await q.write(keyed('b1'), { ...two, lockKeys: true });
      const waiting = q.write(keyed('b2'), { ...one, lockKeys: true });
      await expect(q.write(keyed('a2'), { ...two, lockKeys: true })).rejects.toThrow('Deadlock');
      await two.rollback();
      await waiting;
      await one.commit();
      expect(await q.drain()).toEqual(['a1', 'b2']);
    }),
  );

  it(
    'stops waiting for a lock when its signal aborts',
    withQueue(async (q, run) => {
      const abort = new AbortController();
      await q.write(keyed('a1'), { ...(await run.begin()), lockKeys: true });
      const open = await run.begin({ signal: abort.signal, timeoutMs: 1000 });
      const waiting = q.write(keyed('a2'), { ...open, lockKeys: true });
      await q.claims([]);
      abort.abort();
      await expect(waiting).rejects.toThrow(TransactionRequiredError);
    }),
  );
});
