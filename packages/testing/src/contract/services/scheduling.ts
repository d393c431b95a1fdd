import { InvalidInputError, PermanentError } from '../../../../core/src/index.js';
import { rejectsWith, same } from '../assertions.js';
import { HOUR, MOMENT } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { failing } from './work.js';

export const scheduling: Topic = serviceTopic(({ both }) => {
  both('takes higher priorities first', async (open) => {
    const box = open({ config: { concurrency: 1, batchSize: 2 } });
    await box.write([
      { payload: 'low', priority: -1 },
      'plain',
      { payload: 'high', priority: 1 },
      { payload: 'top', priority: 9 },
    ]);
    await box.flushes({ done: 4 });
    same(box.seen, ['top', 'high', 'plain', 'low']);
  });

  both('never lets priority overtake within a key', async (open) => {
    const box = open({ config: { concurrency: 1 }, work: failing('c1') });
    await box.write(keyed('b1', 'a1', 'c1', { payload: 'a2', priority: 9 }, { payload: 'c2', priority: 5 }));
    await box.flushes({ done: 3, retrying: 1 });
    same([box.seenOf('a'), box.seenOf('c')], [['a1', 'a2'], ['c1']]);
  });

  both('leaves a message until it is due', async (open, { run }) => {
    const box = open();
    const scheduledAt = new Date((await run.now()) + HOUR);
    await box.write([
      { payload: 'soon', delayMs: MOMENT },
      { payload: 'later', delayMs: HOUR },
      { payload: 'dated', scheduledAt },
    ]);
    await run.pass(MOMENT);
    await box.flushes({ done: 1 });
    await box.holds({ later: 'scheduled', dated: 'scheduled' });
  });

  both('wakes when a message falls due, without a poll', async (open, { run }) => {
    const box = open();
    await box.service.startPolling();
    await box.becomesIdle();
    await box.write([{ payload: 'a', delayMs: 5 * MOMENT }]);
    await run.pass(5 * MOMENT);
    await box.emits('done');
    same(box.seen, ['a']);
  });

  both('holds up an aggregate for a scheduled message only if that names its key', async (open) => {
    const box = open();
    await box.write([
      { payload: 'a1', aggregateId: 'a', delayMs: HOUR },
      { payload: 'a2', aggregateId: 'a' },
      ...keyed({ payload: 'b1', delayMs: HOUR }, 'b2'),
    ]);
    await box.flushes({ done: 1 });
    same(box.seen, ['a2']);
  });

  both('cancels a waiting message, which wakes its key', async (open) => {
    const box = open();
    await box.write(keyed({ payload: 'a1', delayMs: HOUR }, 'a2'));
    await box.service.startPolling();
    await box.becomesIdle();
    same(await box.service.cancel((await box.get('a1')).id), 1);
    await box.emits('done');
    same(box.seen, ['a2']);
  });

  both('cancels neither a message in flight nor a dead letter', async (open) => {
    const box = open({ work: failing('a', new PermanentError()) });
    await box.write(['a']);
    await box.flushes({ dead: 1 });
    await box.write(['b', 'c']);
    await box.service.claim();
    same(await box.service.cancel({}), 1);
    await box.holds({ a: 'dead', b: 'inFlight' });
  });

  both('does not take an undefined condition for all messages', async (open) => {
    const box = open();
    await box.write(['a']);
    await rejectsWith(box.service.cancel({ key: undefined }), InvalidInputError);
    await box.holds({ a: 'pending' });
  });
});
