import { expect, test } from '@jest/globals';
import { variants } from '../../libs/test-support/src/index.js';
import { BOXES } from './driver.fixture.js';
import { numbered, range, sorted } from './effects.fixture.js';
import { eventually, NO_RETRIES, Scene } from './scene.fixture.js';

test.concurrent.each(variants(BOXES))(
  'a message that ends every process becomes the only dead letter (%s)',
  async (box) => {
    await using scene = await Scene.start();
    // Its neighbours have no attempt to spare.
    const inputs = numbered(range(20)).map((input) => ({ ...input, maxRetries: input.payload === 7 ? 3 : 0 }));
    await scene.write(box, inputs);
    const start = () => scene.spawn({ config: { leaseSeconds: 1 }, fault: { on: 7, does: 'exit' } });
    let [replica, deaths] = [start(), 0];
    await eventually(async () => {
      if (!replica.running) [replica, deaths] = [start(), deaths + 1];
      return (await scene[box].deadLetters.count()) > 0;
    });

    const effects = await scene.finished();
    expect(sorted(box === 'outbox' ? [...new Set(effects)] : effects)).toEqual(range(20).toSpliced(7, 1));
    const dead = await scene[box].deadLetters.list();
    expect(dead).toMatchObject([{ payload: 7, attempts: 4 }]);
    expect([deaths, dead[0]!.errors.at(-1)!.name]).toEqual([4, 'LeaseExpiredError']);
  },
);

test.concurrent.each(BOXES)('a stored message that cannot be decoded fails alone (%s)', async (box) => {
  await using scene = await Scene.start();
  await scene.write(box, numbered(range(20)));
  await scene.sql(`update event_forge.messages set body = '{"cut' where body = '3'`);
  await scene.sql(`update event_forge.messages set body = '\\xff' where body = '4'`);
  await scene.sql(`update event_forge.messages set metadata = '{"cut' where body = '5'`);
  await scene.worker(box, { config: NO_RETRIES });

  expect(sorted(await scene.finished())).toEqual(range(20).toSpliced(3, 3));
  const dead = await scene[box].deadLetters.list();
  expect(dead.map(({ payload }) => String(payload))).toEqual(['{"cut', '\ufffd', '5']);
  for (const { errors } of dead) expect(errors[0]!.message).toContain('cannot be decoded');
});
