import { NO_TRANSACTION } from '../../../../core/src/index.js';
import { same } from '../assertions.js';
import type { Topic } from '../topic.js';
import { message } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { NOTHING } from './test-box.js';
import { recorded } from './work.js';

export const pause: Topic = serviceTopic(({ it, both }) => {
  both('pauses every way of claiming on every replica, and wakes them on resume', async (open, app) => {
    const [operator, worker] = [open(), open({ replica: true, config: app.promptConfig })];
    await operator.service.pause();
    await worker.service.startPolling();
    await worker.write(['a']);
    await worker.flushes({});
    same(await worker.service.claim(), []);
    same(await worker.service.processNow((await worker.get('a')).id), NOTHING);
    same(await worker.service.paused(), ['*']);
    await worker.becomesIdle();
    await operator.service.resume();
    await worker.emits('done');
  });

  it.needing('transactions')('pauses one destination while the others flow', async (app) => {
    const mail: string[][] = [];
    const box = app.outbox({ destinations: { mail: { publish: recorded(mail) } } });
    await box.service.pause('mail');
    await box.service.createMessages([message('a'), { ...message('b'), destination: 'mail' }], NO_TRANSACTION);
    await box.service.resume();
    await box.flushes({ done: 1 });
    same([mail, await box.service.paused()], [[], ['mail']]);
    await box.service.resume('mail');
    await box.flushes({ done: 1 });
  });

  both('drains when shut down in a pause, which outlasts the restart', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding() });
    await box.write(['a']);
    await box.service.startPolling();
    await box.begins('a');
    await box.service.pause();
    await box.becomesIdle();
    await box.write(['b']);
    const closed = box.service.close();
    await box.keepsWaiting(closed);
    latch.open();
    await closed;
    const restarted = open();
    await restarted.flushes({});
    await restarted.holds({ b: 'pending' });
    await restarted.service.resume();
    await restarted.flushes({ done: 1 });
  });
});
