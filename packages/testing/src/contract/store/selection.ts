import type { ClaimRequest } from '../../../../core/src/internal.js';
import { same } from '../assertions.js';
import { DEAD, DONE, HOUR, keyed, RETRY_LATER } from '../fixtures.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

function ofTypes(...patterns: string[]): Partial<ClaimRequest> {
  return { types: patterns.map((pattern) => ({ pattern, source: null })) };
}

async function writeTypes(q: TestQueue, ...types: string[]): Promise<void> {
  await q.write(types.map((eventType) => ({ id: eventType, eventType })));
}

export function selection(it: DefineTest): void {
  it('takes the types asked for, and leaves the others for other claimants', async (q) => {
    await writeTypes(q, 'order.paid', 'order.paid.late', 'Order.paid', 'order.paid ', 'user.created');
    await q.claims(['order.paid', 'user.created'], ofTypes('user.created', 'order.paid'));
    await q.claims(['order.paid.late', 'Order.paid', 'order.paid ']);
  });

  it('takes nothing for an empty list of types', async (q) => {
    await q.write(['a']);
    await q.claims([], { types: [] });
  });

  it('lets * stand for any run of characters, and takes a message that fits twice once', async (q) => {
    await writeTypes(q, 'order.', 'order.a.b', 'orders', 'x.order.a', 'a-m-z', 'amz', 'az');
    await q.claims(['order.', 'order.a.b', 'a-m-z', 'amz'], ofTypes('order.*', 'a*m*z', '*.b'));
    await q.claims(['orders', 'x.order.a', 'az'], ofTypes('*'));
  });

  it('gives no other character a meaning in a pattern', async (q) => {
    await writeTypes(q, 'a%b', 'a_b', 'a\\b', 'a.b', 'a[x]b', 'a\\', 'axb', 'ab');
    await q.claims(['a%b'], ofTypes('a%*'));
    await q.claims(['a_b'], ofTypes('*_b'));
    await q.claims(['a\\'], ofTypes('*\\'));
    await q.claims(['a\\b'], ofTypes('a\\*'));
    await q.claims(['a.b', 'a[x]b'], ofTypes('a.*', 'a[x]*'));
    await q.claims([], ofTypes('a%', 'a_b', 'a?b', 'a\\b'));
  });

  it('pairs each pattern with its own source', async (q) => {
    await q.write([
      { id: 'a', eventType: 'paid', source: 'shop' },
      { id: 'b', eventType: 'paid', source: 'bank' },
      { id: 'c', eventType: 'paid' },
      { id: 'd', eventType: 'sent', source: 'bank' },
      { id: 'e', eventType: 'sent', source: 'shop' },
    ]);
    const types = [
      { pattern: 'paid', source: 'shop' },
      { pattern: 's*', source: 'bank' },
    ];
    await q.claims(['a', 'd'], { types });
    await q.claims(['b', 'c'], ofTypes('paid'));
  });

  it('lets a message of another type hold its key until its own claimant comes', async (q) => {
    await q.write(keyed('a1', { id: 'a2', eventType: 'new' }, 'a3', 'b1'));
    same(await q.drain(ofTypes('test.*')), ['a1', 'b1']);
    same(await q.drain(ofTypes('new')), ['a2']);
    same(await q.drain(ofTypes('test.*')), ['a3']);
  });

  it('reaches a wanted message behind many of other types', async (q) => {
    await q.write(
      Array.from({ length: 300 }, (_, index) => ({ id: `m${index}`, key: index % 2 ? `k${index}` : null })),
    );
    await writeTypes(q, 'wanted');
    await q.claims(['wanted'], { ...ofTypes('wanted'), limit: 1 });
  });

  it('takes only the first message of each key on request', async (q) => {
    await q.write([...keyed('a1', 'a2', 'b1', 'b2'), 'x', 'y']);
    await (await q.claims(['a1', 'b1', 'x', 'y'], { headsOnly: true })).settle({ a1: DONE });
    await q.claims(['a2'], { headsOnly: true });
  });

  it('takes one message by id, and no other', async (q) => {
    await q.write(['x', ...keyed('a1', 'a2')]);
    await q.claims([], { only: { id: 'unknown' } });
    await q.claims(['a1'], { only: { id: 'a1' } });
    await q.claims([], { only: { id: 'a1' } });
    await q.claims(['x']);
  });

  it('takes a message by id before it is due, whether scheduled or retrying', async (q) => {
    await q.write([{ id: 'a', delayMs: HOUR }]);
    await (await q.claims(['a'], { only: { id: 'a' } })).settleAll(RETRY_LATER);
    const again = await q.claims(['a'], { only: { id: 'a' }, retries: false });
    same(await q.states(), { a: 'inFlight' });
    await again.settleAll(DONE);
    await q.finds([]);
  });

  it('takes no message by id that is behind another, or whose key is leased', async (q) => {
    await q.write(keyed('a1', 'a2'));
    await q.claims([], { only: { id: 'a2' } });
    const first = await q.claims(['a1'], { limit: 1 });
    await q.claims([], { only: { id: 'a2' } });
    await first.settleAll(DONE);
    await q.claims(['a2'], { only: { id: 'a2' } });
  });

  it('takes no dead letter by id', async (q) => {
    await q.write(['a']);
    await (await q.claims(['a'])).settleAll(DEAD);
    await q.claims([], { only: { id: 'a' } });
  });
}
