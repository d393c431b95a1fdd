import { NO_TRANSACTION, PermanentError, type OutboxService } from '../../../../core/src/index.js';
import { has, same, sameMembers } from '../assertions.js';
import { HOUR } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed, message } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import type { OutboxSetup, TestApp } from './test-app.js';
import type { TestBox } from './test-box.js';
import { failing, recorded, type Work } from './work.js';

/** An outbox that sends everything to `default` and to `mail`. */
function withTwoDestinations(
  app: TestApp,
  setup: OutboxSetup,
  mailWork?: Work,
): { box: TestBox<OutboxService>; mail: string[][] } {
  const mail: string[][] = [];
  const destinations = { mail: { publish: recorded(mail, mailWork) } };
  return { mail, box: app.outbox({ ...setup, destinations, routes: { '*': ['default', 'mail'] } }) };
}

export const fanOut: Topic = serviceTopic(({ it }) => {
  it('fails, replays and resolves each copy of a message on its own', async (app) => {
    const refusal = new PermanentError();
    const config = { retention: { historySeconds: 60 } };
    const { box, mail } = withTwoDestinations(app, { work: failing('a1', refusal, 1), config }, failing('a1', refusal));
    const { deadLetters, history } = box.service;
    await box.write(keyed('a1', 'a2'));
    await box.flushes({ dead: 2 });
    const { id } = await box.get('a1');
    same(await deadLetters.replay(id), 2);
    await box.flushes({ done: 2, dead: 1 });
    same(await deadLetters.resolve(id), 1);
    await box.flushes({ done: 1 });
    same(await history.replay({ key: 'a', destination: 'mail' }), 1);
    await box.flushes({ done: 1 });
    same(box.seen, ['a1', 'a1', 'a2']);
    same(mail.flat(), ['a1', 'a1', 'a2', 'a2']);
  });

  it('takes an id, or an idempotency key, to mean every copy', async (app) => {
    const { box } = withTwoDestinations(app, { config: { onDuplicate: 'ignore' } });
    const { service } = box;
    const inputs = ['a', 'a', 'b', 'c'].map((id) => ({ ...message(id), id, idempotencyKey: id, delayMs: HOUR }));
    await service.createMessages(inputs, NO_TRANSACTION);
    has(await service.processNow('a'), { done: 2 });
    same([await service.cancel('b'), await service.cancel({ id: 'c', destination: 'mail' })], [2, 1]);
    sameMembers(
      (await service.find()).map(({ id, destination }) => `${id} ${destination}`),
      ['c default'],
    );
  });

  it("merges one destination's copies, and leaves the other's whole", async (app) => {
    const { box, mail } = withTwoDestinations(app, {
      hooks: { merge: (_, later) => (later.destination === 'mail' ? { payload: 'both' } : undefined) },
    });
    await box.write(keyed('a1', 'a2'));
    await box.service.flush();
    same([box.seen, mail.flat()], [['a1', 'a2'], ['both']]);
    await box.holds({});
  });
});
