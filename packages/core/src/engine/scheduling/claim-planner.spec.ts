import { describe, expect, it } from '@jest/globals';
import { call, occupy, pass, recipient, useFakeClock } from '../../../test/recipients.fixture.js';
import type { StoredMessage } from '../../message/records.js';
import type { Capabilities } from '../../store/capabilities.js';
import type { TypeFilter } from '../../store/requests.js';
import { matchesPattern } from '../../support/pattern.js';
import { ClaimPlanner, type PlanResult } from './claim-planner.js';
import { Slots } from './slots.js';

useFakeClock();

const patterns = (types?: readonly TypeFilter[]) => types?.map(({ pattern }) => pattern).join();

/** A planner for handlers with these patterns and this much room. */
function plannerOf(rooms: Record<string, number>, capabilities: Capabilities = { lanes: true, tenants: true }) {
  const handlers = Object.fromEntries(Object.keys(rooms).map((name) => [name, recipient(name, new Slots(4))]));
  const all = Object.values(handlers);
  const planner = new ClaimPlanner({
    capabilities,
    usualSize: 100,
    recipients: () => all,
    recipientsOf: ({ eventType }) => all.filter(({ types }) => matchesPattern(patterns(types)!, eventType)),
    roomOf: ({ types }) => rooms[patterns(types)!]!,
  });
  /** Makes the planned claim, which takes 2 ms and gets this many messages of each type. */
  const claim = (counts: Record<string, number> = {}, result: Partial<PlanResult> = {}) => {
    const plan = planner.plan();
    if (!plan) return undefined;
    const { limit, types, startTypes, skipTypes } = plan.request;
    const messages = Object.entries(counts).flatMap(([eventType, length]) =>
      Array.from({ length }, () => ({ eventType }) as StoredMessage),
    );
    pass(2);
    planner.claimed(
      plan,
      { messages, more: messages.length === limit, blocked: null, position: 0, tookMs: 2, ...result },
      1000,
    );
    const asked = `${limit} of ${patterns(startTypes ?? types)}${skipTypes ? ` but not ${patterns(skipTypes)}` : ''}`;
    return { ...plan.request, asked };
  };
  return { planner, handlers, claim };
}

it('serves idle handlers with one claim, of the size that fits all, and then sleeps until the next poll', () => {
  const { planner, claim } = plannerOf({ a: 100, b: 100, c: 5 });
  expect(claim({ a: 1 })?.asked).toBe('5 of a,b,c');
  expect([planner.plan(), planner.waitMs()]).toEqual([undefined, 1000]);
  planner.wake();
  expect(claim()?.asked).toBe('5 of a,b,c');
});

it('does not lose a wake-up that comes during a claim', () => {
  const { planner } = plannerOf({ a: 100 });
  const plan = planner.plan()!;
  planner.wake();
  planner.claimed(plan, { messages: [], more: false, blocked: null, position: 0, tookMs: 1 }, 1000);
  expect(planner.waitMs()).toBe(0);
});

it('claims a backlog apart from the others, who get a fifth of the time at most while they have nothing', () => {
  const { planner, claim } = plannerOf({ flood: 100, other: 5 });
  claim({ flood: 5 });
  const asked = Array.from({ length: 11 }, (_, index) => {
    planner.wake();
    return claim(index % 5 === 1 ? {} : { flood: 100 })?.asked;
  });
  const flood = '100 of flood';
  expect(asked).toEqual([flood, '5 of other', flood, flood, flood, flood, '5 of other', flood, flood, flood, flood]);
});

it('lets two backlogs share claims, and gives the next to one that got too little', () => {
  const { claim } = plannerOf({ a: 100, b: 100 });
  claim({ a: 50, b: 50 });
  expect(claim({ a: 99, b: 1 })?.asked).toBe('100 of a,b');
  expect(claim({ b: 100 })?.asked).toBe('100 of b');
  expect(claim({ a: 100 })?.asked).toBe('100 of a,b');
});

it('never claims more for a slow handler than it has room for', () => {
  const rooms = { fast: 100, slow: 100 };
  const { claim } = plannerOf(rooms);
  claim({ fast: 50, slow: 50 });
  rooms.slow = 2;
  expect([claim({ fast: 100 })?.asked, claim({ slow: 2 })?.asked]).toEqual(['100 of fast', '2 of slow']);
});

it('asks for more and more while claims only set aside what waits behind a key', () => {
  const { claim } = plannerOf({ slow: 2 });
  const limits = [0, 0, 0, 0, 1, 0].map((slow) => claim({ slow }, { more: true })?.limit);
  expect(limits).toEqual([2, 8, 32, 100, 100, 2]);
});

it('wakes when a handler with a backlog gains room, and only then', () => {
  const rooms = { slow: 5 };
  const { planner, claim } = plannerOf(rooms);
  claim({ slow: 5 });
  rooms.slow = 0;
  expect([planner.waitMs(), planner.gainedRoom()]).toEqual([Infinity, false]);
  rooms.slow = 1;
  expect([planner.gainedRoom(), claim()?.asked]).toEqual([true, '1 of slow']);
});

it("leaves out a full handler's messages for one that takes every type, and comes back for them", () => {
  const rooms = { '*': 100, slow: 0, unrelated: 100 };
  const { planner, claim } = plannerOf(rooms);
  expect(claim({}, { position: 70 })?.asked).toBe('100 of *,unrelated but not slow');
  expect([planner.waitMs(), planner.gainedRoom()]).toEqual([1000, false]);
  rooms.slow = 1;
  expect(planner.gainedRoom()).toBe(true);
  const next = claim();
  expect([next?.asked, next?.after ?? 0]).toEqual(['1 of slow,*', 0]);
});

it('names only the types with room to a store without lanes', () => {
  const { claim } = plannerOf({ '*': 100, slow: 0 }, {});
  expect(claim()).toMatchObject({ asked: '100 of *', types: [{ pattern: '*' }] });
});

it('probes a handler in an outage alone, after its pause, while the others go on', () => {
  const { planner, handlers, claim } = plannerOf({ away: 1, '*': 100 });
  handlers.away!.outage.failed(0, new Error('away'));
  expect(claim()).toMatchObject({ asked: '100 of *', types: [{ pattern: '*' }] });
  expect(planner.waitMs()).toBeLessThanOrEqual(100);
  pass(100);
  expect(claim()).toMatchObject({ asked: '1 of away', patient: false });
});

it('passes on whose turn it is among the tenants, and leaves out one that is barred until it is not', () => {
  const { planner, handlers, claim } = plannerOf({ a: 1 });
  const a = handlers.a!;
  claim({ a: 1 }, { tenantTurn: 'x' });
  const [slot] = occupy(a, 3, 'hangs');
  pass(300);
  call(a, 1, 'quick');
  expect(claim()).toMatchObject({ tenantTurn: 'x', skipTenants: ['hangs'] });
  expect(planner.waitMs()).toBeGreaterThan(0);
  a.slots.release(slot!, { othersAreQuick: true });
  expect([planner.gainedRoom(), claim()?.skipTenants]).toEqual([true, undefined]);
});

it('leaves the messages of a handler with a barred tenant to the claims that can skip that tenant', () => {
  const { planner, handlers, claim } = plannerOf({ a: 100, '*': 100 });
  occupy(handlers.a!, 3, 'hangs');
  pass(300);
  call(handlers.a!, 1, 'quick');
  expect(claim()).toMatchObject({ asked: '100 of a', skipTenants: ['hangs'] });
  expect([claim()?.asked, planner.plan()]).toEqual(['100 of * but not a', undefined]);
});

describe('under steady traffic', () => {
  /** A message is written every millisecond. Returns the claims, once the first quick ones are over. */
  function steadyTraffic(result: Partial<PlanResult> = {}, each = 2) {
    const { planner, claim } = plannerOf({ a: 100 });
    const start = performance.now();
    const claims: (NonNullable<ReturnType<typeof claim>> & { at: number })[] = [];
    while (performance.now() < start + 1000) {
      const at = performance.now() - start;
      planner.wake();
      // A claim that takes longer than the last makes the next rescan wait.
      const made = claim({ a: each }, { position: at, tookMs: claims.length === 0 ? 100 : 2, ...result });
      if (made) claims.push({ ...made, at });
      else pass(1);
    }
    const gaps = claims.slice(1).map(({ at }, index) => at - claims[index]!.at);
    return { planner, claims, gaps };
  }

  it('claims at once at first, and then spaces its claims', () => {
    const { gaps } = steadyTraffic();
    expect(gaps.slice(0, 6)).toEqual(Array(6).fill(2));
    expect(new Set(gaps.slice(20))).toEqual(new Set([5]));
  });

  it.each([
    [6, 15],
    [500, 20],
  ])('after claims that take %d ms, pauses for %d ms', (tookMs, gap) => {
    expect(new Set(steadyTraffic({ tookMs }).gaps.slice(20))).toEqual(new Set([gap]));
  });

  it.each([
    ['a backlog', { more: true }],
    ['keys that it is waiting for', { blocked: 'keys' as const }],
  ])('does not space the claims of %s', (_, result) => {
    expect(new Set(steadyTraffic(result).gaps)).toEqual(new Set([2]));
  });

  it("does not make a key's next message wait for the gap, or the first after a quiet spell", () => {
    for (const event of [(planner: ClaimPlanner) => planner.rewind(1), () => pass(8)]) {
      const { planner } = steadyTraffic();
      while (planner.wake() || planner.waitMs() > 0) pass(1);
      planner.claimed(planner.plan()!, { messages: [], more: false, blocked: null, position: 0, tookMs: 0 }, 1000);
      expect([planner.wake(), planner.wake(), planner.plan()]).toEqual([true, false, undefined]);
      event(planner);
      expect(planner.plan()).toBeDefined();
    }
  });

  it('stops waiting when that gathers nothing, as in a chain of messages', () => {
    expect(steadyTraffic({}, 1).gaps.filter((gap) => gap > 2).length).toBeLessThan(10);
  });

  it('does not go back to the start because a rescan found nothing, or for long because of a rewind', () => {
    const { planner, claim } = plannerOf({ a: 100 });
    const claimLater = (ms: number, counts = {}, position?: number) => {
      pass(ms);
      planner.wake();
      const { request, ...plan } = planner.plan()!;
      const messages = Object.keys(counts).map((eventType) => ({ eventType }) as StoredMessage);
      const result = { messages, more: false, blocked: null, position: position ?? request.after ?? 0 };
      planner.claimed({ request, ...plan }, { ...result, tookMs: request.after === undefined ? 100 : 1 }, 1000);
      return request.after;
    };
    claim({ a: 100 }, { position: 5000 });
    expect([claimLater(2000), claimLater(150), claimLater(150)]).toEqual([undefined, 5000, 5000]);
    planner.rewind(7);
    expect([claimLater(150, { a: 1 }, 7), claimLater(10, { a: 1 }, 5001), claimLater(10)]).toEqual([6, 7, 5000]);
  });

  it('scans the last moments again, for the transactions that commit late', () => {
    const late = steadyTraffic().claims.filter(({ at }) => at > 300);
    const lags = late.map(({ at, after }) => at - after!);
    expect(Math.min(...lags)).toBeGreaterThanOrEqual(100);
    expect(Math.max(...lags)).toBeLessThan(220);
    expect(late.some(({ caughtUp }) => caughtUp)).toBe(false);
  });

  it('goes on from where the last claim stopped while there is a backlog', () => {
    const { claims } = steadyTraffic({ more: true });
    expect(claims.at(-1)).toMatchObject({ after: claims.at(-2)!.at, caughtUp: true });
  });
});

it('asks for no more than the usual size in order to get past messages that wait behind their keys', () => {
  const { claim } = plannerOf({ a: 50 });
  expect([claim({}, { more: true })?.limit, claim({}, { more: true })?.limit, claim()?.limit]).toEqual([50, 100, 100]);
  expect(plannerOf({ a: 500 }).claim()?.limit).toBe(500);
});
