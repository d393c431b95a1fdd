import { PermanentError } from '../../../../core/src/index.js';
import { has, same } from '../assertions.js';
import { HOUR, MOMENT } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed, namesOf } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { failing } from './work.js';

const SHORT = MOMENT / 1000;
const LONG = HOUR / 1000;

export const retention: Topic = serviceTopic(({ both }) => {
  both('deletes a message on delivery by default', async (open) => {
    const box = open();
    await box.write(['a']);
    await box.flushes({ done: 1 });
    same([await box.service.find(), await box.service.history.list()], [[], []]);
  });

  both('keeps a history that can be searched, and replays what was done under its id', async (open) => {
    const box = open({ config: { retention: { historySeconds: LONG } } });
    await box.write(keyed('a', 'b'));
    const { id } = await box.get('a');
    await box.service.cancel({ key: 'b' });
    await box.flushes({ done: 1 });
    same(namesOf(await box.service.history.list({ state: 'cancelled' })), ['b']);
    await box.service.startPolling();
    await box.becomesIdle();
    same(await box.service.history.replay({}), 1);
    await box.emits('done', 2);
    same(await box.service.history.count({ id, state: 'done' }), 2);
  });

  both('sweeps history, dead letters and repeats, each by its own window', async (open, { run }) => {
    const retention = { historySeconds: LONG, deadLettersSeconds: LONG, duplicatesSeconds: SHORT };
    const box = open({ config: { retention }, work: failing('a1', new PermanentError()) });
    await box.write(keyed('a1', 'a2', 'b1'));
    await box.flushes({ done: 1, dead: 1 });
    await run.pass(MOMENT);
    same(await box.service.sweep(), { history: 0, deadLetters: 0, duplicates: box.service.kind === 'inbox' ? 3 : 0 });
    const sweep = (window: object): Promise<object> =>
      open({ config: { retention: { ...retention, ...window } } }).service.sweep();
    has(await sweep({ historySeconds: SHORT }), { history: 1, deadLetters: 0 });
    has(await sweep({ deadLettersSeconds: SHORT }), { history: 0, deadLetters: 1 });
    await box.flushes({ done: 1 });
  });

  both('sweeps by itself while polling, and goes on with the key of a swept dead letter', async (open, { run }) => {
    const config = { retention: { deadLettersSeconds: SHORT, sweepIntervalMs: MOMENT } };
    const box = open({ config, work: failing('a1', new PermanentError()) });
    await box.write(keyed('a1', 'a2'));
    await box.service.startPolling();
    await box.emits('dead');
    await run.pass(MOMENT);
    await box.emits('swept');
    await box.emits('done');
    same(box.seen, ['a1', 'a2']);
  });
});
