import { eventually, has, same } from '../assertions.js';
import {
  DEAD,
  DEFER_LATER,
  DESTINATION,
  DONE,
  HOUR,
  keyed,
  MOMENT,
  RELEASE,
  RETRY_LATER,
  RETRY_NOW,
} from '../fixtures.js';
import type { DefineTest } from '../topic.js';

export function keys(it: DefineTest): void {
  it('claims a run of each key, in order', async (q) => {
    await q.write(keyed('a1', 'b1', 'a2', 'b2', 'a3'));
    await q.claims(['a1', 'b1', 'a2', 'b2', 'a3']);
  });

  it('lets a patient claim wait for a young lease, but never for one that has grown old', async (q) => {
    const hot = Array.from({ length: 400 }, (_, index) => `a${index}`);
    await q.write(keyed(...hot, 'b1'));
    const first = await q.claims(hot.slice(0, 200), { limit: 200 });
    await eventually('the claim looks past the held key', async () => {
      const claim = await q.onReplica().claim({ limit: 100, patient: true });
      if (claim.ids.length === 0) same([claim.result.blocked, claim.result.nextInMs !== null], ['keys', true]);
      else same(claim.ids, ['b1']);
      return claim.ids.length > 0;
    });
    await first.settleAll(DONE);
    same(await q.drain(), hot.slice(200));
  });

  it('keeps a key in one lease until none of its messages is left there', async (q) => {
    await q.write(keyed('a1', 'a2', 'b1', 'a3', 'b2'));
    const claim = await q.claims(['a1', 'a2', 'b1'], { limit: 3 });
    await q.onReplica().claims([]);
    await claim.settle({ a1: DONE, b1: DONE });
    await q.onReplica().claims(['b2']);
    await claim.settle({ a2: DONE });
    await q.onReplica().claims(['a3']);
  });

  it('keeps a released message back while a later one of its key is still leased', async (q) => {
    await q.write(keyed('a1', 'a2'));
    const claim = await q.claims(['a1', 'a2']);
    await claim.settle({ a1: RELEASE });
    await q.claims([]);
    await claim.settle({ a2: RELEASE });
    await q.claims(['a1', 'a2']);
  });

  for (const [name, verdict] of Object.entries({ retrying: RETRY_LATER, deferred: DEFER_LATER, dead: DEAD })) {
    it(`lets nothing overtake a ${name} message, and holds up no other key`, async (q) => {
      await q.write(keyed('a1', 'a2'));
      await (await q.claims(['a1', 'a2'])).settle({ a1: verdict, a2: RELEASE });
      await q.write([...keyed('a3', 'b1'), 'x']);
      same(await q.drain(), ['b1', 'x']);
      same(await q.states({ ids: ['a2', 'a3'] }), { a2: 'pending', a3: 'pending' });
    });
  }

  it('ends a run at a message that is not due', async (q) => {
    await q.write(keyed('a1', { id: 'a2', delayMs: HOUR }, 'a3'));
    same(await q.drain(), ['a1']);
  });

  it('resumes a key in order once its retry has succeeded', async (q, run) => {
    await q.write(keyed('a1', 'a2', 'a3'));
    const claim = await q.claims(['a1'], { limit: 1 });
    await q.claims([]);
    await claim.settleAll({ ...RETRY_NOW, delayMs: MOMENT });
    await run.pass(MOMENT);
    same(await q.drain(), ['a1', 'a2', 'a3']);
  });

  it('reaches other keys behind a long line that is held', async (q) => {
    const line = Array.from({ length: 500 }, (_, index) => `a${index}`);
    await q.write(keyed(...line, 'b1'));
    await (await q.claims(['a0'], { limit: 1 })).settleAll(DEAD);
    same(await q.drain({ limit: 5 }), ['b1']);
    await q.change('replay');
    same(await q.drain(), line);
  });

  it('lets later messages pass a dead letter where the box says so, until it is replayed', async (box) => {
    const q = box.with({ deadLettersHoldKey: false });
    await q.write(keyed('a1', 'a2', 'a3'));
    const first = await q.claims(['a1'], { limit: 1 });
    await q.claims([]);
    await first.settleAll(DEAD);
    has(await q.get('a1'), { state: 'dead', key: 'a' });
    await q.finds(['a1', 'a2', 'a3'], { key: 'a' });
    const second = await q.claims(['a2'], { limit: 1 });
    await q.change('replay');
    await q.claims([]);
    await second.settleAll(DONE);
    same(await q.drain(), ['a1', 'a3']);
  });

  it('tells apart keys that differ only in case, accent or trailing space', async (q) => {
    const keys = ['e', 'E', 'é', 'e\u0301', 'e '];
    await q.write(keys.map((key) => ({ id: key, key })));
    for (const key of keys) await q.claims([key], { limit: 1 });
  });

  it('holds a key that has quotes, braces or the greatest length', async (q) => {
    const keys = ['NULL', '{"a",b}\\', '🔑'.repeat(128)];
    await q.write(['first', 'second'].flatMap((id) => keys.map((key, index) => ({ id: `${id}${index}`, key }))));
    const claim = await q.claims(['first0', 'first1', 'first2'], { limit: 3 });
    await q.claims([]);
    await claim.settleAll(DONE);
    same(await q.drain(), ['second0', 'second1', 'second2']);
  });

  it('keeps the keys of each destination apart', async (q) => {
    await q.write(['a1', 'a2'].map((id) => ({ id, key: 'a', destinations: [DESTINATION, 'other'] })));
    await (await q.claims(['a1'], { limit: 1 })).settleAll(DEAD);
    same(await q.with({ destination: 'other' }).drain(), ['a1', 'a2']);
    await q.claims([]);
  });

  it.needing('transactions').needing('concurrentWriters')(
    'keeps an earlier message that commits late out of a key that is leased',
    async (q, run) => {
      const open = await run.begin();
      await q.write(keyed('a1'), open);
      await q.write(keyed('a2', 'a3'));
      const claim = await q.claims(['a2'], { limit: 1 });
      await open.commit();
      await q.claims([]);
      await claim.settleAll(DONE);
      same(await q.drain(), ['a1', 'a3']);
    },
  );

  it.needing('transactions').needing('concurrentWriters')(
    'delivers an earlier message that commits late ahead of a dead letter, and no further',
    async (q, run) => {
      const open = await run.begin();
      await q.write(keyed('a1'), open);
      await q.write(keyed('a2', 'a3'));
      await (await q.claims(['a2'], { limit: 1 })).settleAll(DEAD);
      await q.claims([]);
      await open.commit();
      same(await q.drain(), ['a1']);
      await q.change('resolve');
      same(await q.drain(), ['a3']);
    },
  );

  it.needing('transactions').needing('concurrentWriters')(
    'delivers a message that commits late into the middle of a waiting line',
    async (q, run) => {
      const open = await run.begin();
      await q.write(keyed('a1'));
      await q.write(keyed('a2'), open);
      await q.write(keyed('a3'));
      const claim = await q.claims(['a1'], { limit: 1 });
      await q.claims([]);
      await claim.settleAll(DONE);
      await open.commit();
      same(await q.drain(), ['a2', 'a3']);
    },
  );
}
