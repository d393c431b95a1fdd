// Tests the topics on lanes, tenants and permits themselves, with in-memory stores that differ in one way each.
import { describe, expect, it } from '@jest/globals';
import type { MessageStore, Store } from '../../../../core/src/index.js';
import { InMemoryStore } from '../../memory/in-memory.store.js';
import { TestClock } from '../../test-clock.js';
import { describeStoreContract } from '../describe-store-contract.js';
import type { StoreContractOptions } from '../harness.js';

type Variant = (real: InMemoryStore, clock: TestClock) => Partial<MessageStore>;

const TOPICS = ['lanes', 'tenants', 'turns of tenants', 'permits'];

/** Runs the suite on a variant of the in-memory store, and resolves to the names of the tests that fail. */
async function failures(variant: Variant, options: StoreContractOptions): Promise<string[]> {
  const tests: [string, () => Promise<void>][] = [];
  const runner = {
    describe: (_: string, define: () => void) => define(),
    it: (name: string, test: () => Promise<void>) => tests.push([name, test]),
  };
  const harness = () => {
    const clock = new TestClock();
    const real = new InMemoryStore({ clock });
    const store = Object.assign(Object.create(real) as MessageStore, variant(real, clock));
    return { store, advance: (ms: number) => clock.advance(ms) };
  };
  describeStoreContract('variant', runner, harness, options);
  const failed: string[] = [];
  for (const [name, test] of tests) await test().catch(() => failed.push(name));
  return failed;
}

/** A store that changes each claim's request. */
function claiming(change: (request: Store.ClaimRequest) => Partial<Store.ClaimRequest>): Variant {
  return (real) => ({ claim: (queue, request) => real.claim(queue, { ...request, ...change(request) }) });
}

describe('the topics accept', () => {
  it('a store that declares none of their capabilities, and does not name them in lacks', async () => {
    const refuse = () => Promise.reject(new Error('It should not have been called.'));
    const older: Variant = () => ({
      capabilities: { transactions: true, announcements: true },
      claim: refuse,
      takePermits: undefined,
    });
    expect(await failures(older, { only: TOPICS })).toEqual([]);
  });

  it('a store whose claims among tenants are short or empty', async () => {
    const halting: Variant = (real) => {
      let claims = 0;
      return {
        async claim(queue, request) {
          const limit = claims++ % 2 ? Math.ceil(request.limit / 2) : 0;
          const { tenantTurn, ...result } = await real.claim(queue, { ...request, limit });
          return limit === 0 ? result : { ...result, tenantTurn };
        },
      };
    };
    expect(await failures(halting, { only: ['turns of tenants'] })).toEqual([]);
  });
});

describe('the topics refuse a store that', () => {
  const oneTurnForAllPriorities = claiming(({ tenantTurn = '{}' }) => {
    // The in-memory store lists the turns by rank, which is the negated priority.
    const turns = JSON.parse(tenantTurn) as Record<number, number>;
    return { tenantTurn: JSON.stringify({ 0: turns[-1] ?? turns[0] }) };
  });
  const resumesPastOtherTenants: Variant = (real) => ({
    async claim(queue, request) {
      const [result, after] = [await real.claim(queue, request), request.after ?? 0];
      const messages = result.messages.filter(({ seq }) => seq > after);
      const position = Math.max(after, ...messages.map(({ seq }) => seq));
      return { ...result, messages, position, token: messages.length > 0 ? result.token : null };
    },
  });
  const checksBeforeItCounts: Variant = (real) => ({
    async takePermits(box, request) {
      const seen = await real.takePermits(box, { ...request, count: 0 });
      const count = Math.min(request.count, seen.remaining);
      return { ...(await real.takePermits(box, { ...request, count })), granted: count };
    },
  });
  const fixedWindows: Variant = (real, clock) => {
    const start = clock.now();
    return {
      takePermits: (box, request) =>
        real.takePermits(box, { ...request, windowMs: request.windowMs - ((clock.now() - start) % request.windowMs) }),
    };
  };
  const cutsNames = claiming(({ skipTenants }) => ({
    skipTenants: skipTenants?.map((name) => name?.slice(0, 255) ?? null),
  }));

  it.each<[string, string, Variant, string]>([
    ['ignores skipTypes', 'lanes', claiming(() => ({ skipTypes: [] })), 'does not match skipTypes'],
    [
      'treats startTypes as types',
      'lanes',
      claiming(({ types, startTypes }) => ({ types: startTypes ?? types })),
      'later messages of a key',
    ],
    ['cuts long names of tenants', 'tenants', cutsNames, 'exact name'],
    ['forgets whose turn it is', 'turns of tenants', claiming(() => ({ tenantTurn: undefined })), 'in claims of 1 '],
    ['lets urgent messages move the turn of others', 'turns of tenants', oneTurnForAllPriorities, 'come between'],
    ["resumes past other tenants' messages", 'turns of tenants', resumesPastOtherTenants, 'resume from a position'],
    ['checks a limit before it counts against it', 'permits', checksBeforeItCounts, 'ask at once'],
    ['counts permits in fixed windows', 'permits', fixedWindows, 'whole window'],
  ])('%s', async (_, topic, variant, test) => {
    expect(await failures(variant, { only: [topic] })).toContainEqual(expect.stringContaining(test));
  });

  it('declares a capability that lacks names', async () => {
    expect(await failures(() => ({}), { only: ['lanes'], lacks: ['lanes'] })).toEqual([
      'declares just those that the lacks option leaves',
    ]);
  });
});
