import { eventually, same } from '../assertions.js';
import { MOMENT } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { failure, type Work } from './work.js';

export const polling: Topic = serviceTopic(({ both }) => {
  both.needing('transactions')(
    'delivers right after a commit, and nothing that was rolled back',
    async (open, { run }) => {
      const box = open();
      await box.service.startPolling();
      const undone = await run.begin();
      await box.write(['undone'], undone.transaction);
      await undone.rollback();
      await box.becomesIdle();
      const kept = await run.begin();
      await box.write(['kept'], kept.transaction);
      // On a single writer, a claim would wait for the commit.
      if (!run.store.capabilities.singleWriter) await box.becomesIdle();
      same(box.seen, []);
      await kept.commit();
      await box.emits('done');
      same(box.seen, ['kept']);
    },
  );

  both.needing('transactions').needing('concurrentWriters')(
    'wakes for a transaction that commits after later ones were delivered',
    async (open, { run }) => {
      const box = open();
      await box.service.startPolling();
      const slow = await run.begin();
      await box.write(['first'], slow.transaction);
      await box.write(['second']);
      await box.emits('done');
      await slow.commit();
      await box.emits('done', 2);
      same(box.seen, ['second', 'first']);
    },
  );

  both('keeps each key in order across replicas, failures and restarts, with no poll', async (open) => {
    const done: string[] = [];
    const work: Work = (name, { attempt }) =>
      attempt === 1 && /[27]/.test(name) ? Promise.reject(failure()) : done.push(name);
    const config = { batchSize: 4, backoffBaseSeconds: 0, concurrency: 2 };
    const [one, two] = [open({ work, config }), open({ work, config, replica: true })];
    await Promise.all([one.service.startPolling(), two.service.startPolling()]);
    const rounds = Array.from({ length: 10 }, (_, round) => ['a', 'b', 'c'].map((key) => `${key}${round}`));
    for (const [round, names] of rounds.entries()) {
      await one.write(keyed(...names));
      if (round % 3 === 1) await Promise.all([two.service.stopPolling(), two.service.startPolling()]);
    }
    await eventually('all are done', () => one.emitted('done').length + two.emitted('done').length === 30);
    const byKey = (names: string[]): string[] => names.toSorted((a, b) => a.charCodeAt(0) - b.charCodeAt(0));
    same(byKey(done), byKey(rounds.flat()));
  });

  both('finishes running attempts when it stops, and gives back the rest', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding(), config: { concurrency: 1 } });
    await box.write(keyed('a1', 'a2', 'b1'));
    await box.service.startPolling();
    await box.begins('a1');
    const stopped = box.service.stopPolling();
    await box.keepsWaiting(stopped);
    latch.open();
    await stopped;
    same([box.seen, box.service.isPolling(), latch.signals[0]?.aborted], [['a1'], false, false]);
    await box.holds({ a2: 'pending', b1: 'pending' });
  });

  both('aborts and gives back what outlasts the drain, at no attempt', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding(), drainTimeoutMs: MOMENT, config: { maxRetries: 0 } });
    await box.write(['a']);
    await box.service.startPolling();
    await box.begins('a');
    await box.service.stopPolling();
    same(latch.signals[0]?.aborted, true);
    await eventually('it was given back', async () => (await box.get('a')).state === 'pending');
    await open({ replica: true }).flushes({ done: 1 });
  });

  both('ends up as the last of many starts and stops has asked', async (open) => {
    const box = open();
    const { service } = box;
    await box.write(keyed('a1', 'a2', 'a3'));
    await Promise.all([
      service.startPolling(),
      service.stopPolling(),
      service.flush(),
      service.startPolling(),
      service.stopPolling(),
      service.startPolling(),
    ]);
    await box.emits('done', 3);
    same([box.seen, service.isPolling()], [['a1', 'a2', 'a3'], true]);
  });
});
