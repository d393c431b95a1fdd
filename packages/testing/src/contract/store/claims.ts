import assert from 'node:assert/strict';
import { has, same } from '../assertions.js';
import { DESTINATION, DONE, keyed } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

function sized(id: string, bytes: number): { id: string; body: Uint8Array } {
  return { id, body: Buffer.alloc(bytes, '1') };
}

export function claims(it: DefineTest): void {
  it('reports an empty queue as such', async (q) => {
    const { result } = await q.claims([]);
    has(result, { token: null, more: false, nextInMs: null, suspects: false, blocked: null, buried: [] });
  });

  it('leases messages in write order, to one claimant', async (q) => {
    await q.write(['c', 'a']);
    await q.write(['b']);
    has((await q.claims(['c', 'a', 'b'])).result, { more: false, blocked: null });
    await q.onReplica().claims([]);
    same(await q.states(), { c: 'inFlight', a: 'inFlight', b: 'inFlight' });
  });

  it('stops at the limit, says that there is more, and gives each lease its own token', async (q) => {
    await q.write(['a', 'b', 'c']);
    const first = await q.claims(['a', 'b'], { limit: 2 });
    const second = await q.claims(['c'], { limit: 2 });
    same([first.result.more, second.result.more], [true, false]);
    assert.notEqual(first.token, second.token);
  });

  it('stops where the bodies would exceed maxBytes, and says that there is more', async (q) => {
    await q.write([sized('a', 40), sized('b', 60), sized('c', 1)]);
    has((await q.claims(['a', 'b'], { maxBytes: 100 })).result, { more: true });
    await q.claims(['c'], { maxBytes: 100 });
  });

  it('always takes the first message, however large', async (q) => {
    await q.write([sized('a', 500), sized('b', 1)]);
    await q.claims(['a'], { maxBytes: 100 });
  });

  it('measures a body by its bytes, however well it compresses', async (q) => {
    await q.write([sized('a', 100_000), sized('b', 100_000)]);
    await q.claims(['a'], { maxBytes: 150_000 });
  });

  it('leaves no gap in a key to make its messages fit maxBytes', async (q) => {
    await q.write(keyed(sized('a1', 10), sized('a2', 500), sized('a3', 10)));
    await (await q.claims(['a1'], { maxBytes: 100 })).settleAll(DONE);
    same(await q.drain({ maxBytes: 100 }), ['a2', 'a3']);
  });

  it('takes only the messages of its destination', async (q) => {
    await q.write([{ id: 'a', destinations: ['other'] }, 'b', { id: 'c', destinations: [DESTINATION.toUpperCase()] }]);
    await q.claims(['b']);
  });

  it.needing('transactions').needing('concurrentWriters')(
    'finds a message that commits after later ones were delivered',
    async (q, run) => {
      const open = await run.begin();
      await q.write(['early'], open);
      await q.write(['late']);
      same(await q.drain(), ['late']);
      await open.commit();
      await q.claims(['early']);
    },
  );

  it('misses nothing that is waiting or new when each claim resumes from the last position', async (q) => {
    await q.write(['a', ...keyed('b1'), 'c']);
    const first = await q.claims(['a', 'b1'], { limit: 2 });
    const second = await q.claims(['c'], { after: first.result.position });
    const empty = await q.claims([], { after: second.result.position });
    await q.write(['d']);
    await q.claims(['d'], { after: empty.result.position });
  });

  it('misses nothing for a claimant that is caught up, whatever the others left or skipped', async (q) => {
    await q.write(['a', 'b', { id: 'c', eventType: 'other' }, 'd', 'e']);
    const { position } = (await q.claims(['a'], { limit: 1 })).result;
    await q.onReplica().claims(['b'], { limit: 1 });
    await q.onReplica().claims(['c'], { types: [{ pattern: 'other', source: null }] });
    await q.onReplica().claims(['e'], { only: { id: 'e' } });
    await q.claims(['d'], { after: position, caughtUp: true });
  });

  it.needing('transactions').needing('concurrentWriters')(
    'keeps key order when a position lets it skip an older message',
    async (q, run) => {
      const open = await run.begin();
      await q.write(keyed('a1'), open);
      await q.write(['x']);
      const { position } = (await q.claims(['x'])).result;
      await open.commit();
      await q.write(keyed('a2'));
      same([...(await q.drain({ after: position })), ...(await q.drain())], ['a1', 'a2']);
    },
  );
}
