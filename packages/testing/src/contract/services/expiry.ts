import { between, same, sameMembers } from '../assertions.js';
import { DEAD, HOUR, MOMENT, RETRY_LATER } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { failing } from './work.js';

const expiresAt = new Date(0);
const config = { retention: { historySeconds: HOUR / 1000 } };

export const expiry: Topic = serviceTopic(({ both }) => {
  both('delivers a key without its expired messages, which end as expired', async (open, { run }) => {
    const box = open({ config });
    await box.write(keyed({ payload: 'a1', expiresInMs: MOMENT }, { payload: 'a2', expiresInMs: HOUR }));
    await box.write(keyed({ payload: 'a3', expiresAt }, 'a4'));
    await run.pass(MOMENT);
    await box.flushes({ done: 2, expired: 2 });
    same(box.seen, ['a2', 'a4']);
    const expired = await box.service.history.list({ state: 'expired' });
    same(
      expired.map(({ payload }) => payload),
      ['a1', 'a3'],
    );
    sameMembers(
      box.emitted('expired').map(({ id }) => id),
      expired.map(({ id }) => id),
    );
  });

  both('does not let a backoff outlast the expiry', async (open) => {
    const box = open({ work: failing('a') });
    await box.write([{ payload: 'a', expiresInMs: HOUR / 2 }]);
    await box.flushes({ retrying: 1 });
    const message = await box.get('a');
    // A lease follows real time, so on a test clock the retry is early by as long as the attempt took.
    between(message.dueAt.getTime() - Number(message.expiresAt), -HOUR / 4, HOUR / 4);
  });

  both('sweeps out the expired messages that no claim reaches, even in a pause', async (open) => {
    const box = open({ config });
    await box.write(keyed({ payload: 'a1', expiresAt }, { payload: 'b1', expiresAt }, 'c1'));
    const claim = await box.queue.claim();
    const [a1 = '', b1 = '', c1 = ''] = claim.ids;
    await claim.settle({ [a1]: DEAD, [b1]: RETRY_LATER, [c1]: DEAD });
    await box.write(keyed('a2', 'b2', { payload: 'c2', expiresAt }, { payload: 'd1', expiresAt, delayMs: HOUR }, 'd2'));
    await box.service.pause();
    await box.service.sweep();
    await box.holds({ c1: 'dead', a2: 'pending', b2: 'pending', d2: 'pending' });
    same([box.emitted('expired').length, await box.service.history.count({ state: 'expired' })], [4, 4]);
    await box.service.resume();
    await box.flushes({ done: 3 });
  });

  both('gives a pull the next message of the key instead', async (open) => {
    const box = open();
    await box.write(keyed({ payload: 'a1', expiresAt }, { payload: 'a2', expiresAt }, 'a3'));
    same(
      (await box.service.claim()).map(({ message }) => message.payload),
      ['a3'],
    );
    same(box.emitted('expired').length, 2);
  });

  both('does not deliver an expired message that is replayed', async (open) => {
    const box = open({ config });
    await box.write([{ payload: 'a', expiresAt }]);
    await (await box.queue.claim()).settleAll(DEAD);
    same(await box.service.deadLetters.replay({}), 1);
    await box.flushes({ expired: 1 });
    same(await box.service.history.replay({ state: 'expired' }), 1);
    await box.flushes({ expired: 1 });
    same(box.seen, []);
  });
});
