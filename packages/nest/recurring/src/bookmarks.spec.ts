import { expect, it } from '@jest/globals';
import { EventForgeAdmin } from 'event-forge/admin';
import { useWorlds } from '../test/jobs.fixture.js';

const world = useWorlds();
const id = 'recurring-bookmark.report';

/** A job with a bookmark and a tick that waits for its retry, beside one scheduled message. */
async function scene() {
  const { replica, at, repository } = world();
  const one = await replica({ run: () => Promise.reject(new Error('Busy.')) });
  await at('00:20', one);
  await at('01:00', one);
  const { inbox } = one;
  await inbox.receiveMessage({ eventType: 'a', source: 's', messageId: '1', payload: {}, delayMs: 60_000 });
  return { inbox, repository, left: async () => (await inbox.find()).map((message) => [message.id, message.state]) };
}

it('never runs a bookmark early', async () => {
  const { inbox, left } = await scene();
  expect([await inbox.runNow(id), await inbox.runNow({ eventType: 'recurring-bookmark' })]).toEqual([0, 0]);
  expect(await inbox.claim({ id, destination: 'recurring' })).toEqual([]);
  expect(await inbox.processNow(id)).toEqual({ done: 0, retrying: 0, deferred: 0, dead: 0 });
  expect(await inbox.runNow({})).toBe(2);
  expect(await left()).toContainEqual([id, 'scheduled']);
});

it.each([
  [{}, 2],
  [{ state: 'scheduled' }, 1],
  [{ destination: 'recurring' }, 1],
  [{ eventType: 'recurring*' }, 1],
  [{ exactCause: '*' }, 1],
] as const)('spares a bookmark from a cancel of %j, and from its count', async (filter, expected) => {
  const { inbox, repository, left } = await scene();
  const admin = new EventForgeAdmin({ repository });
  expect(await admin.box('inbox').waiting.count('cancel', filter)).toBe(expected);
  await admin.close();
  expect(await inbox.cancel(filter)).toBe(expected);
  expect(await left()).toContainEqual([id, 'scheduled']);
  expect(await inbox.cancel(id)).toBe(1);
});

it('spares a bookmark from an erasure, and from its count', async () => {
  const { inbox, repository, left } = await scene();
  const admin = new EventForgeAdmin({ repository });
  expect(await admin.box('inbox').erasable({ eventType: '*' })).toBe(2);
  await admin.close();
  expect(await inbox.erase({ eventType: '*' })).toBe(2);
  expect(await left()).toEqual([[id, 'scheduled']]);
});
