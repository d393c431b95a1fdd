import assert from 'node:assert/strict';
import type { ClaimRequest, NewMessage } from '../../../../core/src/internal.js';
import { idsOf, same, sameMembers } from '../assertions.js';
import { AWKWARD_NAMES, DONE, keyed, RETRY_LATER } from '../fixtures.js';
import type { TestClaim } from '../test-claim.js';
import type { TestQueue } from '../test-queue.js';
import type { DefineTest } from '../topic.js';

type Tenant = string | null;
type TenantDraft = Partial<NewMessage> & { readonly id: string; readonly tenant: Tenant };

const THREE: readonly Tenant[] = ['red', null, 'blue'];

/** `count` messages for each tenant, one tenant after another, which is the worst order for the last of them. */
function backlogs(tenants: readonly Tenant[], count: number): TenantDraft[] {
  return tenants.flatMap((tenant, place) =>
    Array.from({ length: count }, (_, index) => ({ id: `t${place}-${index}`, tenant })),
  );
}

/** Claims as a dispatcher does: it passes each `tenantTurn` on, and each `position` too if it `resumes`. */
class Claimant {
  private next: Partial<ClaimRequest> = {};

  constructor(
    private readonly q: TestQueue,
    private readonly resumes = false,
  ) {}

  async complete(request: Partial<ClaimRequest>): Promise<TestClaim> {
    const claim = await this.q.claim({ ...request, ...this.next });
    const { tenantTurn, position } = claim.result;
    this.next = this.resumes ? { tenantTurn, after: position, caughtUp: true } : { tenantTurn };
    if (claim.ids.length > 0) await claim.settleAll(DONE);
    return claim;
  }

  /** Claims one message, and resolves to its tenant. */
  async nextTenant(request: Partial<ClaimRequest> = {}): Promise<Tenant> {
    const [message] = (await this.complete({ ...request, limit: 1 })).result.messages;
    return (message ?? assert.fail('The claim found no message.')).tenant ?? null;
  }

  /**
   * Claims all of `drafts`, and checks after each claim that every tenant that still waits has had its turns. The order
   * of the tenants is the store's own, and a turn may be shorter than a share.
   */
  async drainsFairly(
    drafts: readonly TenantDraft[],
    request: Partial<ClaimRequest> & { limit: number },
  ): Promise<void> {
    const tenants = [...new Set(drafts.map(({ tenant }) => tenant))];
    const lines = tenants.map((tenant) => ({ tenant, left: drafts.filter((one) => one.tenant === tenant), taken: 0 }));
    for (let waiting = lines; waiting.length > 0;) {
      const { messages, more } = (await this.complete(request)).result;
      assert.ok(messages.length > 0, 'A claim found nothing, although messages are waiting.');
      assert.ok(messages.length <= request.limit, 'A claim took more than its limit.');
      const seqs = messages.filter(({ key }) => key === null).map(({ seq }) => seq);
      same(
        seqs,
        seqs.toSorted((a, b) => a - b),
      );
      for (const line of lines) {
        const ids = idsOf(messages.filter(({ tenant }) => tenant === line.tenant));
        same(ids, idsOf(line.left.splice(0, ids.length)));
        line.taken += ids.length;
      }
      waiting = lines.filter(({ left }) => left.length > 0);
      const couldGoOn = waiting.some(({ left }) => left[0]?.key === undefined);
      assert.ok(more || !couldGoOn, 'A claim left messages, but did not say that there is more.');
      const share = Math.ceil(request.limit / Math.min(waiting.length, 10));
      const rounds = Math.ceil(Math.max(...lines.map(({ taken }) => taken)) / share);
      const counts = lines.map(({ taken }) => taken).join(', ');
      assert.ok(
        waiting.every(({ taken }) => taken >= rounds - 1),
        `A tenant has missed a turn. They got ${counts}.`,
      );
    }
  }
}

export function tenantTurns(it: DefineTest): void {
  sharing(it);
  turnsAndOrder(it);
}

function sharing(it: DefineTest): void {
  const many = Array.from({ length: 45 }, (_, index) => `tenant ${index}`);
  const cases = [
    { tenants: THREE, count: 4, limit: 1 },
    { tenants: THREE, count: 6, limit: 2 },
    { tenants: THREE, count: 20, limit: 9 },
    { tenants: many, count: 5, limit: 20 },
  ];
  for (const { tenants, count, limit } of cases) {
    for (const resumes of [false, true]) {
      const how = resumes ? 'resume from a position' : 'start from the beginning';
      it(`gives ${tenants.length} tenants their turns in claims of ${limit} that ${how}`, async (q) => {
        const drafts = backlogs(tenants, count);
        await q.write(drafts);
        await new Claimant(q, resumes).drainsFairly(drafts, { limit });
      });
    }
  }

  it('gives each tenant its turn, whatever its name', async (q) => {
    const drafts = backlogs([...AWKWARD_NAMES, null], 2);
    await q.write(drafts);
    await new Claimant(q).drainsFairly(drafts, { limit: 1 });
  });

  it('gives a tenant one turn, however many types and keys it has', async (q) => {
    const drafts = backlogs(THREE, 6).map((draft, index) =>
      draft.tenant === 'red' ? { ...draft, eventType: `test.${9 - index}`, key: draft.id } : draft,
    );
    await q.write(drafts);
    await new Claimant(q).drainsFairly(drafts, { limit: 1, types: [{ pattern: 'test.*', source: null }] });
  });

  it("counts a key's later messages towards the share of their tenant", async (q) => {
    const drafts = backlogs(THREE, 12).map((draft) => ({ ...draft, key: `key of ${String(draft.tenant)}` }));
    await q.write(drafts);
    await new Claimant(q).drainsFairly(drafts, { limit: 6 });
  });

  it('passes the turn on when maxBytes ends a claim', async (q) => {
    await q.write(backlogs(THREE, 3));
    const claimant = new Claimant(q);
    const served = [];
    while (served.length < THREE.length) {
      served.push(...(await claimant.complete({ limit: 3, maxBytes: 1 })).result.messages.map(({ tenant }) => tenant));
    }
    sameMembers(served, THREE);
  });

  it('serves a tenant that arrives behind a backlog within one round', async (q) => {
    await q.write(backlogs(['big', null], 150));
    const claimant = new Claimant(q, true);
    await claimant.complete({ limit: 5 });
    await q.write([{ id: 'small', tenant: 'small' }]);
    const served = [await claimant.nextTenant(), await claimant.nextTenant(), await claimant.nextTenant()];
    assert.ok(served.includes('small'), `The turns went to ${JSON.stringify(served)}.`);
  });

  it('gives the others what small tenants leave, and passes those that have nothing claimable', async (q) => {
    await q.write(keyed({ id: 'a1', tenant: 'held' }));
    await (await q.claims(['a1'])).settleAll(RETRY_LATER);
    const drafts = [...backlogs(['big'], 30), { id: 'small', tenant: 'small' }];
    const unclaimable = [
      { id: 'a2', key: 'a', tenant: 'held' },
      { id: 'unknown', tenant: 'other', eventType: 'unknown' },
      { id: 'skipped', tenant: 'skipped' },
    ];
    await q.write([...unclaimable, ...drafts]);
    const request = { limit: 10, types: [{ pattern: 'test.*', source: null }], skipTenants: ['skipped'] };
    await new Claimant(q).drainsFairly(drafts, request);
  });

  it('starves none of very many sources, behind a message that it leaves out', async (q) => {
    const sources = 250;
    const drafts = Array.from({ length: 3 * sources }, (_, index) => ({
      id: `m${index}`,
      source: `device${index % sources}`,
      tenant: 'red',
    }));
    await q.write([{ id: 'unknown', eventType: 'unknown', tenant: 'red' }, ...drafts]);
    const claimant = new Claimant(q, true);
    const served = [];
    while (served.length < 2 * sources) {
      const { messages } = (await claimant.complete({ limit: 100, types: [{ pattern: 'test.*', source: null }] }))
        .result;
      assert.ok(messages.length > 0, 'A claim found nothing, although messages are waiting.');
      served.push(...messages.map(({ source }) => source));
    }
    same(new Set(served).size, sources);
  });

  it.needing('lanes')('shares a claim for some types among the tenants that have those', async (q) => {
    const drafts = backlogs(THREE, 3);
    const slow = backlogs(['red', 'green'], 3).map((draft) => ({
      ...draft,
      id: `slow-${draft.id}`,
      eventType: 'slow',
    }));
    await q.write([...slow, ...drafts]);
    const types = [{ pattern: '*', source: null }];
    const slowTypes = [{ pattern: 'slow', source: null }];
    await new Claimant(q, true).drainsFairly(drafts, { limit: 1, types, skipTypes: slowTypes });
    await new Claimant(q, true).drainsFairly(slow, { limit: 1, types, startTypes: slowTypes });
  });
}

function turnsAndOrder(it: DefineTest): void {
  it('takes every message of a higher priority first, with turns within each priority', async (q) => {
    const level = (priority: number, tenants: readonly Tenant[]): TenantDraft[] =>
      backlogs(tenants, 3).map((draft) => ({ ...draft, id: `${priority}/${draft.id}`, priority }));
    const levels = [level(2, ['red']), level(1, ['blue', 'red']), level(0, THREE), level(-1, [null, 'red'])];
    await q.write(levels.toReversed().flat());
    const claimant = new Claimant(q);
    await q.write([{ id: 'last', priority: -2 }]);
    for (const drafts of levels) await claimant.drainsFairly(drafts, { limit: 1 });
    await q.claims(['last']);
  });

  it("keeps the turns of one priority while one tenant's urgent messages come between them", async (q) => {
    await q.write(backlogs(THREE, 3));
    const claimant = new Claimant(q);
    const served = [];
    while (served.length < THREE.length) {
      served.push(await claimant.nextTenant());
      const id = `urgent-${served.length}`;
      await q.write([{ id, tenant: 'red', priority: 1 }]);
      same((await claimant.complete({ limit: 1 })).ids, [id]);
    }
    sameMembers(served, THREE);
  });

  for (const limit of [1, 4]) {
    it(`keeps the order of keys whose messages belong to several tenants, in claims of ${limit}`, async (q) => {
      const drafts = Array.from({ length: 18 }, (_, index) => ({
        id: `m${index}`,
        key: `k${index % 2}`,
        tenant: THREE[index % 3],
        priority: index === 11 ? 1 : 0,
      }));
      await q.write(drafts);
      const claimant = new Claimant(q);
      const taken = [];
      for (let more = true; more;) {
        const { messages } = (await claimant.complete({ limit })).result;
        taken.push(...messages);
        more = messages.length > 0;
      }
      for (const key of ['k0', 'k1']) {
        same(idsOf(taken.filter((one) => one.key === key)), idsOf(drafts.filter((one) => one.key === key)));
      }
    });
  }
}
