import type { ClaimRequest } from '../../../../core/src/internal.js';
import { has } from '../assertions.js';
import { DONE, HOUR, MOMENT } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

const ONE = { consumer: 'one', limit: 1 };
const TWO = { consumer: 'two', limit: 1 };

async function standsBy(q: TestQueue, request: Partial<ClaimRequest>): Promise<void> {
  has((await q.onReplica().claims([], request)).result, { blocked: 'standby' });
}

export function singleConsumer(it: DefineTest): void {
  it('gives the queue to the first consumer, even while it is idle', async (q) => {
    has((await q.claims([], ONE)).result, { blocked: null });
    await q.write(['a', 'b']);
    await standsBy(q, TWO);
    await q.claims(['a'], ONE);
    await q.claims(['b'], ONE);
  });

  it('lets another take over once the owner has resigned', async (q) => {
    await q.claims([], ONE);
    await q.write(['a', 'b']);
    await q.store.resign(q.queue, 'one');
    await q.claims(['a'], TWO);
    await standsBy(q, ONE);
  });

  it('ignores the resignation of a consumer that is not the owner', async (q) => {
    await q.store.resign(q.queue, 'two');
    await q.claims([], ONE);
    await q.store.resign(q.queue, 'two');
    await standsBy(q, TWO);
  });

  it('lets nobody take over while an owner that has resigned has a lease', async (q) => {
    await q.write(['a', 'b']);
    const claim = await q.claims(['a'], ONE);
    await q.store.resign(q.queue, 'one');
    await standsBy(q, TWO);
    await claim.settleAll(DONE);
    await q.claims(['b'], TWO);
  });

  it('lets another take over once the owner has made no claim for leaseMs', async (box, run) => {
    const q = box.with({ leaseMs: MOMENT });
    await q.claims([], ONE);
    await q.write(['a']);
    await run.pass(MOMENT);
    await q.claims(['a'], TWO);
  });

  it('keeps an owner that claims again before another takes over', async (q, run) => {
    await q.with({ leaseMs: MOMENT }).claims([], ONE);
    await run.pass(MOMENT);
    await q.claims([], ONE);
    await standsBy(q, TWO);
  });

  it('waits for the lease of a silent owner to expire, and then fences it', async (q, run) => {
    const brief = q.with({ leaseMs: MOMENT });
    await q.write(['a', 'b']);
    const stale = await brief.claims(['a'], ONE);
    await stale.renew(HOUR);
    await run.pass(MOMENT);
    await standsBy(brief, TWO);
    await stale.expire();
    await run.pass(MOMENT);
    await (await brief.claims(['a'], TWO)).renew(HOUR);
    has(await stale.settleAll(DONE), { refused: [stale.seq('a')] });
    await standsBy(q, ONE);
  });

  it('does not wait for the leases of claimants that are no such consumer', async (q) => {
    await q.write(['a', 'b', 'c']);
    await q.claims(['a'], { limit: 1 });
    await (await q.claims(['b'], ONE)).settleAll(DONE);
    await q.store.resign(q.queue, 'one');
    await q.claims(['c'], TWO);
  });

  it('gives each destination an owner of its own', async (q) => {
    const other = q.with({ destination: 'other' });
    await q.claims([], ONE);
    await other.write(['a']);
    await other.claims(['a'], TWO);
  });
}
