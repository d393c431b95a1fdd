import { PermanentError, RetryAfterError, StoreUnavailableError } from '../../../../core/src/index.js';
import { has, rejectsWith, same, sameMembers } from '../assertions.js';
import { HOUR } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { NOTHING, type TestBox } from './test-box.js';
import { failure } from './work.js';

export const flush: Topic = serviceTopic(({ both }) => {
  both('counts each outcome over several claims, and leaves polling off', async (open) => {
    const errors: Record<string, Error | undefined> = {
      a: failure(),
      b: new RetryAfterError(0),
      c: new PermanentError(),
    };
    const box = open({
      config: { batchSize: 2, backoffBaseSeconds: 0 },
      work: (name) => errors[name] && Promise.reject(errors[name]),
    });
    await box.write(['a', 'b', 'c', 'd', 'e']);
    await box.flushes({ done: 2, retrying: 1, deferred: 1, dead: 1 });
    await box.write(['f']);
    await box.becomesIdle();
    same([box.service.isPolling(), box.seen.length], [false, 5]);
  });

  both('ends although each message causes another', async (open, app) => {
    app.writesBesideHandlers();
    const box: TestBox = open({ work: (name) => box.write([`${name}+`]) });
    await box.write(['a']);
    await box.flushes({ done: 1 });
    await box.holds({ 'a+': 'pending' });
  });

  both('ends although other flushes keep coming', async (open, app) => {
    app.writesBesideHandlers();
    let ended = false;
    const others: Promise<unknown>[] = [];
    const box: TestBox = open({
      async work(name) {
        if (ended || others.length === 20) return;
        await box.write([`${name}+`]);
        others.push(box.service.flush());
      },
    });
    await box.write(['a']);
    const first = await box.service.flush();
    ended = true;
    await Promise.all(others);
    has(first, { done: 1 });
  });

  both('waits for what polling has in flight, without spinning, and polling goes on', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding('slow') });
    await box.write(['slow']);
    await box.service.startPolling();
    await box.begins('slow');
    const flushed = box.service.flush();
    await box.becomesIdle();
    await box.write([{ payload: 'late', delayMs: 1 }]);
    await app.run.pass(1);
    await box.becomesIdle();
    await box.keepsWaiting(flushed);
    latch.open();
    has(await flushed, { done: 1 });
    await box.emits('done', 2);
  });

  both('shares the work when replicas flush at once', async (open) => {
    const [one, two] = [open({ config: { batchSize: 3 } }), open({ config: { batchSize: 3 }, replica: true })];
    const names = Array.from({ length: 20 }, (_, index) => `m${index}`);
    await one.write(names);
    const [first, second] = await Promise.all([one.service.flush(), two.service.flush()]);
    same(first.done + second.done, names.length);
    sameMembers([...one.seen, ...two.seen], names);
  });

  both('is ended by a stop, with what it has done so far', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding() });
    await box.write(keyed('a1', 'a2'));
    const flushed = box.service.flush();
    await box.begins('a1');
    const stopped = box.service.stopPolling();
    await box.keepsWaiting(stopped);
    latch.open();
    has(await flushed, { done: 1 });
    await box.holds({ a2: 'pending' });
  });

  both('processes one message now, due or not, but never ahead of its key', async (open) => {
    const box = open();
    await box.write([...keyed({ payload: 'a1', delayMs: HOUR }, 'a2'), 'b']);
    const [first, second] = [await box.get('a1'), await box.get('a2')];
    same(await box.service.processNow(second.id), NOTHING);
    same(await box.service.processNow(first.id), { ...NOTHING, done: 1 });
    same(await box.service.processNow(first.id), NOTHING);
    await box.holds({ a2: 'pending', b: 'pending' });
  });

  both('rejects, as processNow does, when outcomes cannot be saved, and saves them later', async (open) => {
    const box = open();
    const away = { settle: (): Promise<never> => Promise.reject(new StoreUnavailableError('It is away.')) };
    const ways = [
      (): Promise<unknown> => box.service.flush(),
      (id: string): Promise<unknown> => box.service.processNow(id),
    ];
    for (const [index, process] of ways.entries()) {
      await box.write([`m${index}`]);
      box.spy.faults = away;
      await rejectsWith(process((await box.service.find())[0]?.id ?? ''), StoreUnavailableError);
      box.spy.faults = {};
      await box.emits('done', index + 1);
    }
    same(box.seen, ['m0', 'm1']);
  });
});
