import { expect, it } from '@jest/globals';
import { describeWithMariaDB } from '../../../../../libs/test-support/src/index.js';
import { eventually, TestRun } from '../../../../testing/src/internal.js';
import { logger, MySqlBoxes } from '../../test/boxes.fixture.js';
import { MySqlInboxRepository } from '../repositories.js';

describeWithMariaDB('The MySQL store', () => {
  const boxes = new MySqlBoxes();
  const limit = { name: 'api', max: 1000, windowMs: 3_600_000, count: 1 };

  it('keeps few records of many permits, and none of a limit that is no longer used', async () => {
    const store = new MySqlInboxRepository(boxes.pool());
    await TestRun.run({ store }, async (run) => {
      const { queue } = run.newQueue();
      const brief = { name: 'brief', max: 1, windowMs: 20, count: 1 };
      await store.takePermits(queue, brief);
      await eventually('the permit stops counting', async () => {
        const [{ ended }] = await boxes.sql(
          'select max(expires_at) < unix_timestamp(now(6)) * 1e6 as ended from event_forge_permits',
        );
        return ended === 1;
      });
      for (let calls = 0; calls < 30; calls++) await store.takePermits(queue, limit);

      const rows = await boxes.sql('select grants from event_forge_permits');
      expect(rows).toHaveLength(1);
      expect(JSON.parse(`[${rows[0].grants}]`).length).toBeLessThanOrEqual(3);
    });
  });

  it("grants permits while handlers hold all of the pool's connections", async () => {
    const store = new MySqlInboxRepository(boxes.pool({ connectionLimit: 1 }));
    await TestRun.run({ store }, async (run) => {
      const permits = await store.transaction(() => store.takePermits(run.newQueue().queue, limit));
      expect(permits).toEqual({ granted: 1, remaining: 999, nextInMs: 0 });
    });
  });

  it.each([
    [7, 7],
    [0, undefined],
  ])('reports a connectionLimit of %i as the pool size %s', async (connectionLimit, size) => {
    const store = new MySqlInboxRepository(boxes.pool({ connectionLimit }));
    await store.open(logger);
    boxes.defer(() => store.close());
    expect(store.poolSize).toBe(size);
  });
});
