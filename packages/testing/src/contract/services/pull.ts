import assert from 'node:assert/strict';
import { DestinationUnavailableError, LeaseLostError, type ClaimedMessage } from '../../../../core/src/index.js';
import { rejectsWith, same } from '../assertions.js';
import type { Topic } from '../topic.js';
import { keyed, namesOf } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import type { TestBox } from './test-box.js';
import { failure } from './work.js';

type Claimed = ClaimedMessage;

async function claimOne({ service }: TestBox, name: string): Promise<Claimed> {
  const [claimed] = await service.claim();
  assert.ok(claimed, `Expected to claim ${name}.`);
  same(claimed.message.payload, name);
  return claimed;
}

export const pull: Topic = serviceTopic(({ both }) => {
  both('finds by id, type, key and aggregate', async (open) => {
    const box = open();
    await box.write([
      { payload: 'a', eventType: 'order.placed', aggregateType: 'order', aggregateId: 1 },
      { payload: 'b', eventType: 'order.paid', aggregateType: 'order', aggregateId: 2 },
      { payload: 'c', eventType: 'user.joined', key: 'k' },
    ]);
    const filters = [
      { id: (await box.get('b')).id },
      { eventType: 'order.*' },
      { key: 'k' },
      { key: 'order:1' },
      { aggregateType: 'order', aggregateId: 2 },
    ];
    const found = [];
    for (const filter of filters) found.push(namesOf(await box.service.find(filter)));
    same(found, [['b'], ['a', 'b'], ['c'], ['a'], ['b']]);
  });

  both('pages without a gap while messages leave', async (open) => {
    const box = open();
    await box.write(['a', 'b', 'c', 'd', 'e']);
    const first = await box.service.find({ limit: 2 });
    await box.service.cancel({ id: first.map(({ id }) => id) });
    const second = await box.service.find({ limit: 2, after: first.at(-1)?.cursor });
    const third = await box.service.find({ limit: 2, after: second.at(-1)?.cursor });
    same([first, second, third].map(namesOf), [['a', 'b'], ['c', 'd'], ['e']]);
  });

  both('claims by type, and only the first message of a key', async (open) => {
    const box = open();
    await box.write(keyed('a1', 'a2', { payload: 'b1', eventType: 'other' }, 'b2', 'c1'));
    const claimed = await box.service.claim({ eventType: 'test.*', limit: 10 });
    same(
      claimed.map(({ message: { payload } }) => payload),
      ['a1', 'c1'],
    );
    await claimed[0]?.complete();
    await claimOne(box, 'a2');
  });

  both('counts an attempt for a failure, but none for a release, a deferral or an outage', async (open, { run }) => {
    const box = open({ config: { maxRetries: 1, backoffBaseSeconds: 0 } });
    await box.write(['a']);
    const endings = [
      (claimed: Claimed): Promise<void> => claimed.release(),
      (claimed: Claimed): Promise<void> => claimed.defer(1),
      (claimed: Claimed): Promise<void> => claimed.fail(new DestinationUnavailableError()),
      (claimed: Claimed): Promise<void> => claimed.fail(failure()),
      (claimed: Claimed): Promise<void> => claimed.fail(failure()),
    ];
    const attempts = [];
    for (const end of endings) {
      const claimed = await claimOne(box, 'a');
      attempts.push(claimed.attempt);
      await end(claimed);
      await run.pass(1);
    }
    same(attempts, [1, 1, 1, 1, 2]);
    await box.holds({ a: 'dead' });
  });

  both.needing('transactions')(
    'holds a message until its lease is taken over, and then refuses every call',
    async (open, { run }) => {
      const box = open();
      await box.write(['a']);
      const stale = await claimOne(box, 'a');
      same([await stale.isHeld(), await box.service.claim()], [true, []]);
      await stale.extend(0.05);
      await run.pass(50);
      const current = await claimOne(open({ replica: true }), 'a');
      same(await stale.isHeld(), false);
      await rejectsWith(stale.extend(), LeaseLostError);
      await rejectsWith(
        box.service.withTransaction((transaction) => stale.complete(transaction)),
        LeaseLostError,
      );
      await rejectsWith(stale.complete(), LeaseLostError);
      await current.complete();
      await rejectsWith(current.release(), LeaseLostError);
      await box.holds({});
    },
  );

  both.needing('transactions')(
    'completes a message if and only if the transaction around the call commits',
    async (open) => {
      const box = open();
      await box.write(keyed('a1', 'a2'));
      const claimed = await claimOne(box, 'a1');
      const undone = box.service.withTransaction(() => claimed.complete().then(() => Promise.reject(failure())));
      await assert.rejects(undone, /It failed/);
      same(await claimed.isHeld(), true);
      await box.service.startPolling();
      await box.becomesIdle();
      await box.service.withTransaction((transaction) => claimed.complete(transaction));
      await box.emits('done', 2);
      same([box.seen, await claimed.isHeld()], [['a2'], false]);
    },
  );
});
