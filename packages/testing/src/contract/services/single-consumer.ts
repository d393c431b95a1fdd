import { has, same } from '../assertions.js';
import type { Topic } from '../topic.js';
import { serviceTopic } from './service-topic.js';

const SINGLE = { singleActiveConsumer: true };

export const singleConsumer: Topic = serviceTopic(({ both }) => {
  both('works on one replica, and on the standby once that one has stopped', async (open, app) => {
    const config = { ...SINGLE, ...app.promptConfig };
    const [active, standby] = [open({ config }), open({ config, replica: true })];
    await active.service.startPolling();
    await active.flushes({});
    await standby.service.startPolling();
    await standby.write(['a']);
    await active.emits('done');
    await standby.flushes({});
    same([active.service.pollingStatus().standby, standby.service.pollingStatus().standby], [false, true]);
    await active.service.stopPolling();
    await active.write(['b']);
    await standby.emits('done');
    same([active.seen, standby.seen], [['a'], ['b']]);
  });

  both('takes over from a frozen replica, whose outcome is then discarded', async (open, app) => {
    const latch = app.latch();
    const config = { ...SINGLE, ...app.promptConfig };
    const [frozen, standby] = [open({ config, work: latch.holding() }), open({ config, replica: true })];
    await frozen.write(['a']);
    await frozen.service.startPolling();
    await frozen.begins('a');
    await standby.flushes({});
    await frozen.freeze();
    await standby.service.startPolling();
    await standby.emits('done');
    frozen.thaw();
    latch.open();
    await frozen.emits('leaseLost');
    await frozen.write(['b']);
    await standby.emits('done', 2);
    same([frozen.seen, frozen.emitted('done')], [['a'], []]);
  });

  both('does not keep the queue after a flush or processNow', async (open) => {
    const [one, two] = [open({ config: SINGLE }), open({ config: SINGLE, replica: true })];
    await one.flushes({});
    await one.write(['a', 'b']);
    has(await two.service.processNow((await two.get('a')).id), { done: 1 });
    await one.flushes({ done: 1 });
  });

  both('is not kept on standby by pull claims', async (open) => {
    const box = open({ config: SINGLE });
    await box.write(['a', 'b']);
    await box.service.claim();
    await box.flushes({ done: 1 });
  });
});
