import { EXPIRIES_TO_SUSPECT } from '../../../../core/src/internal.js';
import { has, idsOf, same } from '../assertions.js';
import { AWKWARD_NAMES, DEAD, DONE, keyed, MOMENT, RELEASE, type Draft } from '../fixtures.js';
import type { DefineTest } from '../topic.js';
import { RETURNS } from './returns.js';

const red = (id: string, priority = 0): Draft => ({ id, tenant: 'red', priority });
const blue = (id: string, priority = 0): Draft => ({ id, tenant: 'blue', priority });

const NOT_RED = { skipTenants: ['red'] };
const NOT_BLUE = { skipTenants: ['blue'] };

export function tenants(it: DefineTest): void {
  keepingTenants(it);
  skippingTenants(it);
}

function keepingTenants(it: DefineTest): void {
  it('hands back the tenant, or null, from the box, a claim, the history and a replay', async (q) => {
    for (const [draft, tenant] of [
      [red('a'), 'red'],
      [{ id: 'b', tenant: null }, null],
      ['c', null],
    ] as const) {
      await q.write([draft]);
      const [id = ''] = idsOf(await q.find());
      has(await q.get(id), { tenant });
      await (await q.claims([id])).settleAll(DONE);
      has(await q.get(id, { history: true }), { tenant });
      await q.change('replay', { history: true, ids: [id] });
      const claim = await q.claims([id]);
      has(claim.message(id), { tenant });
      await claim.settleAll(DONE);
    }
  });

  it.needing('transactions')('keeps the tenant of a message that is written alone in a transaction', async (q, run) => {
    const open = await run.begin();
    await q.write([red('a')], open);
    await q.write([{ id: 'b', tenant: 'red', repeatKey: 'b', destinations: ['one', 'two'] }], open);
    await open.commit();
    await q.finds(['a', 'b', 'b'], { tenant: 'red' });
    await q.claims([], NOT_RED);
    await q.claims(['a']);
  });

  it('keeps, finds and skips a tenant by its exact name, whatever the text', async (q) => {
    const drafts = AWKWARD_NAMES.map((tenant, index) => ({ id: `m${index}`, tenant }));
    await q.write([...drafts, 'none']);
    for (const { id, tenant } of drafts) {
      await q.finds([id], { tenant });
      const skipTenants = [null, ...AWKWARD_NAMES.filter((other) => other !== tenant)];
      const claim = await q.claims([id], { skipTenants });
      has(claim.message(id), { tenant });
      await claim.settleAll(RELEASE);
    }
    await q.drains(['none'], { skipTenants: AWKWARD_NAMES });
  });

  it('takes a message whose tenant, source and key are all as long as they may be', async (q) => {
    const [tenant = '', other = ''] = AWKWARD_NAMES.slice(-2);
    await q.write([{ id: 'a', tenant, source: other, key: other }]);
    has((await q.claims(['a'], { types: [{ pattern: '*', source: other }] })).message('a'), { tenant });
  });

  it('searches and changes by tenant, in the box and in the history', async (q) => {
    await q.write([red('a'), blue('b'), 'c']);
    while ((await q.find({ states: ['pending'] })).length > 0) await (await q.claim()).settleAll(DEAD);
    await q.write([red('d'), blue('e')]);
    await q.finds(['a', 'd'], { tenant: 'red' });
    await q.finds(['b'], { tenant: 'blue', states: ['dead'] });
    same(
      idsOf(
        (await q.store.scan(q.queue, { tenant: 'blue' }, { after: 0, limit: 10, budget: 10_000, brief: false }))
          .messages,
      ),
      ['b', 'e'],
    );
    has(await q.change('resolve', { tenant: 'red' }), { changed: 1 });
    has(await q.change('replay', { tenant: 'blue' }), { changed: 1 });
    has(await q.change('cancel', { tenant: 'blue' }), { changed: 2 });
    same(await q.states(), { c: 'dead', d: 'pending' });
    await q.finds(['b', 'e'], { history: true, tenant: 'blue' });
    has(await q.change('replay', { history: true, tenant: 'red' }), { changed: 1 });
    await q.drains(['d', 'a']);
  });
}

function skippingTenants(it: DefineTest): void {
  it('leaves the tenants that it is told to skip, with null for the messages without one', async (q) => {
    await q.write(['none']);
    await q.claims([], { skipTenants: [null] });
    await q.write([red('a', 9), blue('b'), red('c')]);
    await q.drains(['b'], { skipTenants: ['red', null] });
    await q.drains(['none'], NOT_RED);
    await q.drains(['a', 'c'], { skipTenants: [] });
  });

  it('applies skipTenants to a claim of one message', async (q) => {
    await q.write([red('a')]);
    await q.claims([], { ...NOT_RED, only: { id: 'a' } });
    for (let count = 0; count < EXPIRIES_TO_SUSPECT; count++) await (await q.claims(['a'])).expire();
    await q.claims([], { ...NOT_RED, only: 'suspect' });
    has((await q.claims(['a'], { ...NOT_BLUE, only: 'suspect' })).message('a'), { tenant: 'red' });
  });

  it('lets the first message of a key decide whether it is skipped, and stalls none behind it', async (q) => {
    await q.write(keyed(red('a1'), blue('a2'), red('a3'), blue('a4')));
    for (const id of ['a1', 'a2', 'a3', 'a4']) {
      const [own, other] = id === 'a1' || id === 'a3' ? [NOT_BLUE, NOT_RED] : [NOT_RED, NOT_BLUE];
      await q.claims([], other);
      const claim = await q.claims([id], { ...own, limit: 1 });
      await q.claims([]);
      await claim.settleAll(DONE);
    }
    await q.finds([]);
  });

  it("lends a priority to another tenant's first message, also after a claim had to pass the lender by", async (q) => {
    await q.write([red('x'), ...keyed(red('a1'), blue('a2', 5))]);
    await q.claims([], NOT_RED);
    same(await q.drain({ limit: 1 }), ['a1', 'a2', 'x']);
  });

  for (const [name, giveBack] of Object.entries(RETURNS)) {
    it(`has a message with its tenant again after ${name}`, async (q) => {
      await q.write([red('x'), ...keyed(red('a1'))]);
      await giveBack(await q.claims(['x', 'a1']), q);
      await q.write([blue('y'), 'z']);
      await q.drains(['y', 'z'], NOT_RED);
      await q.drains(['x', 'a1'], { skipTenants: ['blue', null] });
    });
  }

  it('has a message with its tenant after a schedule and after a merge', async (q) => {
    await q.write([red('a'), red('b')]);
    const claim = await q.claims(['a', 'b']);
    await claim.merge({ b: ['a'] });
    await claim.settle({ b: RELEASE });
    await q.write([{ id: 'c', tenant: 'red', delayMs: MOMENT }]);
    await q.run.pass(MOMENT);
    await q.claims([], NOT_RED);
    await q.drains(['b', 'c'], { skipTenants: [null] });
    await q.finds(['a', 'b', 'c'], { history: true, tenant: 'red' });
  });
}
