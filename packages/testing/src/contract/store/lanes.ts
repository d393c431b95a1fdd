import type { Store } from '../../../../core/src/index.js';
import { EXPIRIES_TO_SUSPECT, type ClaimRequest } from '../../../../core/src/internal.js';
import { has, same } from '../assertions.js';
import { DEAD, DONE, keyed, MOMENT, RELEASE, type Draft } from '../fixtures.js';
import type { DefineTest } from '../topic.js';
import { RETURNS } from './returns.js';

const anySource = (...patterns: string[]): Store.TypeFilter[] => patterns.map((pattern) => ({ pattern, source: null }));

const ALL = { types: anySource('*') };
const starting = (...patterns: string[]): Partial<ClaimRequest> => ({ ...ALL, startTypes: anySource(...patterns) });
const skipping = (...patterns: string[]): Partial<ClaimRequest> => ({ ...ALL, skipTypes: anySource(...patterns) });

const fast = (id: string, priority = 0): Draft => ({ id, eventType: 'fast', priority });
const slow = (id: string, priority = 0): Draft => ({ id, eventType: 'slow', priority });

export function lanes(it: DefineTest): void {
  selectingLanes(it);
  keysAcrossLanes(it);
  returningToLanes(it);
}

function selectingLanes(it: DefineTest): void {
  it('takes what matches types and startTypes, and does not match skipTypes', async (q) => {
    const names = ['order.paid', 'order.sent', 'order.lost', 'Order.paid', 'order%', 'user.created'];
    await q.write(names.map((eventType) => ({ id: eventType, eventType })));
    await q.drains([], { types: anySource('user.*'), startTypes: anySource('order.*') });
    await q.drains(['order.paid'], { ...starting('order.*'), ...skipping('*.sent', 'order.lost') });
    await q.drains(['order%'], starting('order%*'));
    await q.drains(['Order.paid', 'user.created'], skipping('order.*'));
    await q.drains(['order.sent', 'order.lost'], starting('order.*', '*.sent'));
  });

  it('starts nothing for an empty startTypes, skips nothing for an empty skipTypes, and needs no types', async (q) => {
    await q.write([fast('a'), slow('b'), { id: 'c', eventType: 'other' }]);
    await q.drains([], starting());
    await q.drains(['b'], { startTypes: anySource('slow') });
    await q.drains(['c'], { skipTypes: anySource('fast') });
    await q.drains(['a'], skipping());
  });

  it('tells lanes apart by source, wherever the type ends and the source begins', async (q) => {
    await q.write([
      { id: 'a', eventType: 'x:y', source: 'z' },
      { id: 'b', eventType: 'x', source: 'y:z' },
      { id: 'c', eventType: 'x', source: 'null' },
      { id: 'd', eventType: 'x' },
      { id: 'e', eventType: 'xy', source: ':z' },
    ]);
    await q.drains(['b'], { ...ALL, startTypes: [{ pattern: 'x', source: 'y:z' }] });
    await q.drains(['d'], { ...starting('x'), skipTypes: [{ pattern: '*', source: 'null' }] });
    await q.drains(['c', 'e'], { ...ALL, skipTypes: [{ pattern: 'x*', source: 'z' }] });
    await q.drains(['a']);
  });

  it('takes by priority and then in write order, across the lanes that it is asked for', async (q) => {
    const other = { id: 'other', eventType: 'other', priority: 9 };
    await q.write([slow('a'), other, fast('b'), fast('c', -1), slow('d'), slow('e', 1), fast('f', 2), fast('g')]);
    const request = starting('fast', 'slow');
    await (await q.claims(['f', 'e', 'a', 'b', 'd', 'g', 'c'], request)).settleAll(RELEASE);
    same(await q.drain({ ...request, limit: 1 }), ['f', 'e', 'a', 'b', 'd', 'g', 'c']);
  });

  it('reaches a lane behind a backlog, and then still has the backlog in order', async (q) => {
    const backlog = Array.from({ length: 300 }, (_, index) => `m${index}`);
    await q.write([...backlog.map((id) => slow(id)), fast('a'), fast('b')]);
    await q.claims(['a'], { ...starting('fast'), limit: 1 });
    await q.claims(['b'], { ...skipping('slow'), limit: 1 });
    has((await q.claims([], skipping('slow'))).result, { more: false });
    same(await q.drain(starting('slow')), backlog);
  });

  it('keeps write order across more lanes than a claim has room for', async (q) => {
    const drafts = Array.from({ length: 150 }, (_, index) => ({ id: `m${index}`, eventType: `t${(index * 7) % 60}` }));
    await q.write(drafts);
    same(
      await q.drain({ ...starting('t*'), limit: 20 }),
      drafts.map(({ id }) => id),
    );
  });

  it('misses nothing when the claims for each lane resume from a position of their own', async (q) => {
    await q.write([slow('s1'), fast('f1'), slow('s2'), fast('f2'), slow('s3'), fast('f3')]);
    const positions = new Map<string, number>();
    for (const id of ['f1', 's1', 'f2', 'f3', 's2', 's3']) {
      const type = id.startsWith('f') ? 'fast' : 'slow';
      const claim = await q.claims([id], { ...starting(type), limit: 1, after: positions.get(type), caughtUp: true });
      positions.set(type, claim.result.position);
    }
  });

  it('applies startTypes and skipTypes to a claim of one message', async (q) => {
    await q.write([slow('a')]);
    await q.claims([], { ...starting('fast'), only: { id: 'a' } });
    for (let count = 0; count < EXPIRIES_TO_SUSPECT; count++) await (await q.claims(['a'])).expire();
    await q.claims([], { ...starting('fast'), only: 'suspect' });
    await q.claims([], { ...skipping('slow'), only: 'suspect' });
    await q.claims(['a'], { ...starting('slow'), only: 'suspect' });
  });
}

function keysAcrossLanes(it: DefineTest): void {
  it('asks of the later messages of a key only that they match types', async (q) => {
    await q.write(keyed(fast('a1'), slow('a2'), { id: 'a3', eventType: 'unknown' }, fast('a4')));
    for (const request of [starting('fast'), skipping('slow')]) {
      await (await q.claims(['a1', 'a2'], { ...request, types: anySource('fast', 'slow') })).settleAll(RELEASE);
    }
  });

  it('takes nothing of a key whose first message is left out, and then each message in its own lane', async (q) => {
    await q.write(keyed(slow('a1'), fast('a2'), slow('a3'), fast('a4')));
    for (const [id, own, other] of [
      ['a1', 'slow', 'fast'],
      ['a2', 'fast', 'slow'],
      ['a3', 'slow', 'fast'],
      ['a4', 'fast', 'slow'],
    ] as const) {
      await q.claims([], starting(other));
      await q.claims([], skipping(own));
      const claim = await q.claims([id], { ...starting(own), limit: 1 });
      await q.claims([], starting(other));
      await claim.settleAll(DONE);
    }
    await q.finds([]);
  });

  it('reaches a message behind many whose keys start in a lane that is left out, and loses none', async (q) => {
    const keys = Array.from({ length: 150 }, (_, index) => `k${index}`);
    const drafts = ['slow', 'fast'].flatMap((type) =>
      keys.map((key) => ({ id: `${type}-${key}`, eventType: type, key })),
    );
    await q.write([...drafts, fast('free')]);
    await q.drains(['free'], { ...starting('fast'), limit: 1 });
    for (const type of ['slow', 'fast']) {
      await q.drains(
        keys.map((key) => `${type}-${key}`),
        { ...starting(type), headsOnly: true },
      );
    }
  });

  it('frees a later message when the first one, which was left out, is cancelled or gives up its key', async (box) => {
    const q = box.with({ deadLettersHoldKey: false });
    await q.write(keyed(slow('a1'), fast('a2'), slow('b1'), fast('b2')));
    await q.claims([], starting('fast'));
    await q.change('cancel', { ids: ['a1'] });
    await q.drains(['a2'], starting('fast'));
    await (await q.claims(['b1'], { ...starting('slow'), limit: 1 })).settleAll(DEAD);
    await q.drains(['b2'], starting('fast'));
  });

  it('frees a later message when the first one, which was left out, is replaced', async (q) => {
    await q.write(keyed({ id: 'a1', eventType: 'slow', collapseKey: 'c' }, fast('a2')));
    await q.claims([], starting('fast'));
    await q.write([{ id: 'newer', eventType: 'slow', collapseKey: 'c' }]);
    await q.drains(['a2'], starting('fast'));
  });

  it('holds a key whose later messages were given back while its first one runs', async (q) => {
    await q.write(keyed(slow('a1'), fast('a2'), slow('a3')));
    const claim = await q.claims(['a1', 'a2', 'a3'], starting('slow'));
    await claim.settle({ a2: RELEASE, a3: RELEASE });
    for (const type of ['fast', 'slow']) await q.claims([], starting(type));
    await claim.settle({ a1: DONE });
    await q.claims([], starting('slow'));
    await q.claims(['a2', 'a3'], starting('fast'));
  });

  it('lends a priority to a first message in another lane, also after a claim had to pass the lender by', async (q) => {
    await q.write([slow('x'), ...keyed(slow('a1'), fast('a2', 5))]);
    await q.claims([], starting('fast'));
    const claim = await q.claims(['a1'], { ...starting('slow'), limit: 1 });
    has(claim.message('a1'), { priority: 0 });
    await claim.settleAll(DONE);
    same(await q.drain({ ...ALL, limit: 1 }), ['a2', 'x']);
  });
}

function returningToLanes(it: DefineTest): void {
  for (const [name, giveBack] of Object.entries(RETURNS)) {
    it(`has a message in its lane again after ${name}`, async (q) => {
      await q.write([fast('x'), slow('y'), ...keyed(fast('a1'), slow('b1'))]);
      await giveBack(await q.claims(['x', 'y', 'a1', 'b1'], ALL), q);
      await q.drains(['y', 'b1'], starting('slow'));
      await q.drains(['x', 'a1'], skipping('slow'));
    });
  }

  it('has a scheduled message in its lane once it is due', async (q) => {
    await q.write(['fast', 'slow'].map((eventType) => ({ id: eventType, eventType, delayMs: MOMENT })));
    await q.run.pass(MOMENT);
    await q.drains(['slow'], starting('slow'));
    await q.drains(['fast'], starting('fast'));
  });

  it('moves a message to the lane of the type that a merge gave it', async (q) => {
    await q.write([fast('a'), fast('b')]);
    const claim = await q.claims(['a', 'b'], starting('fast'));
    await claim.merge({ b: ['a'] });
    await claim.settle({ b: RELEASE });
    await q.claims([], starting('fast'));
    await q.claims(['b'], starting('merged'));
  });
}
