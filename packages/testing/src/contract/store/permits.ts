import assert from 'node:assert/strict';
import type { PermitRequest, Permits } from '../../../../core/src/internal.js';
import { between, has, same } from '../assertions.js';
import { AWKWARD_NAMES, HOUR, MOMENT } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

/** The longest that a store may count a permit. */
const withSlack = (windowMs: number): number => Math.ceil(windowMs * 1.01);

function take({ store, queue }: TestQueue, count: number, request: Partial<PermitRequest> = {}): Promise<Permits> {
  if (!store.takePermits) assert.fail('A store with the rateLimits capability must have takePermits.');
  return store.takePermits(queue, { name: 'limit', max: 5, windowMs: HOUR, count, ...request });
}

export function permits(it: DefineTest): void {
  it('grants as many as the limit allows, to all replicas together', async (q, run) => {
    const start = await run.now();
    same(await take(q, 2), { granted: 2, remaining: 3, nextInMs: 0 });
    same(await take(q.onReplica(), 1), { granted: 1, remaining: 2, nextInMs: 0 });
    for (const granted of [2, 0]) {
      const answer = await take(q, 100);
      has(answer, { granted, remaining: 0 });
      between(answer.nextInMs, HOUR - ((await run.now()) - start) - 1, withSlack(HOUR) + 1);
    }
  });

  it('keeps a limit for each exact name and each box, and one for all destinations', async (q, run) => {
    for (const name of AWKWARD_NAMES) has(await take(q, 4, { name }), { granted: 4 });
    for (const name of AWKWARD_NAMES) has(await take(q.with({ destination: 'other' }), 4, { name }), { granted: 1 });
    has(await take(run.newQueue(), 4, { name: 'a' }), { granted: 4 });
  });

  it('counts the permits that it has granted against a changed max, and not those that it refused', async (q) => {
    has(await take(q, 9), { granted: 5 });
    has(await take(q, 1, { max: 3 }), { granted: 0, remaining: 0 });
    has(await take(q, 1, { max: 8 }), { granted: 1, remaining: 2 });
  });

  it('grants a large number at once', async (q) => {
    has(await take(q, 600_000, { max: 1_000_000 }), { granted: 600_000, remaining: 400_000 });
    has(await take(q, 600_000, { max: 1_000_000 }), { granted: 400_000, remaining: 0 });
  });

  it('grants again after nextInMs, and never saves permits up', async (q, run) => {
    const { nextInMs } = await take(q, 5, { windowMs: MOMENT });
    between(nextInMs, 1, withSlack(MOMENT) + 1);
    await run.pass(nextInMs);
    has(await take(q, 5, { windowMs: MOMENT }), { granted: 5 });
    await run.pass(3 * MOMENT);
    has(await take(q, 100, { windowMs: MOMENT }), { granted: 5 });
  });

  it('counts each permit for a whole window from when it was granted', async (q, run) => {
    const windowMs = 300;
    await take(q, 1, { windowMs });
    await run.pass(0.6 * windowMs);
    const start = await run.now();
    has(await take(q, 4, { windowMs }), { granted: 4 });
    await run.pass(0.45 * windowMs);
    const { granted, nextInMs } = await take(q, 5, { windowMs });
    // On a slow machine the four may have stopped counting too.
    const wasSlow = (await run.now()) - start >= windowMs - 1;
    between(granted, 1, wasSlow ? 5 : 1);
    if (!wasSlow) between(nextInMs, 1, 0.6 * windowMs);
  });

  it('grants exactly the limit to callers that ask at once', async (q) => {
    for (const name of ['first', 'second', 'third']) {
      const asking = Array.from({ length: 12 }, (_, index) =>
        take(index % 2 ? q : q.onReplica(), 3, { name, max: 20 }),
      );
      same(
        (await Promise.all(asking)).reduce((sum, { granted }) => sum + granted, 0),
        20,
      );
    }
  });

  it.needing('transactions')("does not wait for a handler's open transaction", async (q, run) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    await take(q, 1);
    const open = await run.begin();
    await claim.mark(['a'], { ...open, last: true });
    await q.write([{ id: 'b', key: 'limit', repeatKey: 'limit' }], { ...open, lockKeys: true });
    has(await take(q, 1), { granted: 1 });
    await open.rollback();
    has(await take(q, 5), { granted: 3 });
  });

  it('keeps its permits through a sweep, and forgets them when the box is cleared', async (q, run) => {
    const other = run.newQueue();
    for (const queue of [q, other]) await take(queue, 5);
    await q.store.sweep(q.queue, { historyMs: 0, deadLettersMs: 0, limit: 100 });
    has(await take(q, 1), { granted: 0 });
    if (!q.store.clearBox) return;
    await q.store.clearBox(q.queue);
    has(await take(q, 5), { granted: 5 });
    has(await take(other, 5), { granted: 0 });
  });
}
