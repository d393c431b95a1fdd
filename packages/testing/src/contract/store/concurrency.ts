import assert from 'node:assert/strict';
import { eventually, has, idsOf, same, sameMembers } from '../assertions.js';
import { DONE, HOUR, keyed, MARKED, RETRY_NOW } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

const KEYS = ['a', 'b', 'c', 'd', 'e'];

/** Runs the work four times at once, twice through each of the two stores. */
function together<Result>(q: TestQueue, work: (q: TestQueue, index: number) => Promise<Result>): Promise<Result[]> {
  return Promise.all([q, q.onReplica(), q, q.onReplica()].map(work));
}

export function concurrency(it: DefineTest): void {
  it('hands each message to one of several claimants', async (q) => {
    const ids = Array.from({ length: 200 }, (_, index) => `m${index}`);
    await q.write(ids);
    sameMembers((await together(q, (each) => each.drain({ limit: 7 }))).flat(), ids);
  });

  it('hands each due retry, and each message of an expired lease, to one of several claimants', async (q) => {
    const ids = Array.from({ length: 100 }, (_, index) => `m${index}`);
    await q.write(ids);
    const abandoned = await q.claim({ limit: 50 });
    await (await q.claim()).settleAll(RETRY_NOW);
    await abandoned.expire();
    sameMembers((await together(q, (each) => each.drain({ limit: 7 }))).flat(), ids);
  });

  it('keeps each key in order, in one lease and never stuck, among writers, claimants and failures', async (q) => {
    const rounds = Array.from({ length: 20 }, (_, round) => KEYS.map((key) => `${key}${round}`));
    const delivered: string[] = [];
    const leased = new Set<string | null>();
    const writing = (async (): Promise<void> => {
      for (const round of rounds) await q.write(keyed(...round));
    })();
    const working = together(q, async (each, index) => {
      await eventually('every message is delivered', async () => {
        const claim = await each.claim({ limit: index + 1 });
        const { messages } = claim.result;
        const keys = new Set(messages.map(({ key }) => key));
        for (const key of keys) {
          assert.ok(!leased.has(key), `Key ${String(key)} is in two leases.`);
          leased.add(key);
        }
        // An extra call to the store, which gives the other callers time to claim.
        if (messages.length > 0) await claim.renew();
        const fails = messages.some(({ seq, attempts }) => seq % 7 === 0 && attempts === 0);
        if (!fails) delivered.push(...claim.ids);
        for (const key of keys) leased.delete(key);
        if (messages.length > 0) has(await claim.settleAll(fails ? RETRY_NOW : DONE), { refused: [] });
        return delivered.length >= rounds.flat().length;
      });
    });
    await Promise.all([writing, working]);
    for (const key of KEYS) {
      const ofKey = (id: string): boolean => id.startsWith(key);
      same(delivered.filter(ofKey), rounds.flat().filter(ofKey));
    }
  });

  for (const how of ['an outcome', 'a mark', 'a cancellation'] as const) {
    it.needing('transactions')(
      `never strands a message that a claim finds held just as ${how} frees its key`,
      async (q) => {
        const holdKey = async (head: string): Promise<() => Promise<unknown>> => {
          await q.write([{ id: head, key: 'a', delayMs: how === 'a cancellation' ? HOUR : null }]);
          if (how === 'a cancellation') return () => q.change('cancel', { ids: [head] });
          const claim = await q.claims([head]);
          if (how === 'a mark')
            await q.store.transaction((transaction) => claim.mark([head], { transaction, last: true }));
          return () => claim.settleAll(how === 'a mark' ? MARKED : DONE);
        };
        for (let round = 0; round < 25; round++) {
          const freeKey = await holdKey(`head${round}`);
          await q.write([{ id: 'next', key: 'a' }]);
          const [, ...raced] = await Promise.all([freeKey(), q.onReplica().drain(), q.drain()]);
          same([...raced.flat(), ...(await q.drain())], ['next']);
        }
      },
    );
  }

  it('stores each repeat key once among writers that name them in different orders', async (q) => {
    await together(q, (each, index) => {
      const keys = index % 2 ? KEYS : KEYS.toReversed();
      return each.write(keys.map((key) => ({ id: key, repeatKey: key })));
    });
    sameMembers(await q.drain(), KEYS);
  });

  it('lets writers lock the same keys in different orders', async (q) => {
    await together(q, (each, index) =>
      each.write(keyed(...(index % 2 ? KEYS : KEYS.toReversed())), { lockKeys: true }),
    );
    same(await q.store.count(q.queue, {}), 4 * KEYS.length);
  });

  it('either cancels a message or hands it out, never both', async (q) => {
    const ids = Array.from({ length: 40 }, (_, index) => `m${index}`);
    await q.write(ids);
    const cancelling = async (): Promise<void> => {
      while ((await q.onReplica().change('cancel', {}, { limit: 2 })).changed > 0);
    };
    const [delivered] = await Promise.all([q.drain({ limit: 2 }), cancelling()]);
    const cancelled = idsOf(await q.find({ history: true, states: ['cancelled'] }));
    sameMembers([...delivered, ...(await q.drain()), ...cancelled], ids);
  });

  it('makes one of several consumers that start together the owner', async (q) => {
    await q.write(KEYS);
    const claims = await together(q, (each, index) => each.claim({ consumer: `consumer${index}`, limit: 1 }));
    same(
      claims.flatMap(({ ids }) => ids),
      ['a'],
    );
  });
}
