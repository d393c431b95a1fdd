import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from '@jest/globals';
import { z } from 'zod';
import { replicas } from '../../test/boxes.fixture.js';

const slow = z.string().refine(async (payload) => (await nextTurn(payload)) !== 'bad');

it('keeps the order of writes that are not awaited one by one, although a schema takes its time over some', async () => {
  const outbox = replicas().outbox({ schemas: { slow } });
  const results = await outbox.withTransaction(() =>
    Promise.allSettled([
      outbox.createMessage({ eventType: 'slow', payload: 'a' }),
      outbox.createMessage({ eventType: 'quick', payload: 'b' }),
      outbox.createMessages([{ eventType: 'slow', payload: 'bad' }]),
      outbox.createMessages([{ eventType: 'slow', payload: 'c' }]),
      outbox.createMessage({ eventType: 'quick', payload: 'd' }),
    ]),
  );
  expect(results.findIndex(({ status }) => status === 'rejected')).toBe(2);
  expect((await outbox.find()).map(({ payload }) => payload)).toEqual(['a', 'b', 'c', 'd']);
});
