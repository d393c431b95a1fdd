import assert from 'node:assert/strict';
import { AttemptTimeoutError, LeaseLostError } from '../../../../core/src/index.js';
import { between, eventually, same, sameMembers } from '../assertions.js';
import { MOMENT } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed, message } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { NOTHING, type TestBox } from './test-box.js';

/** Simulates a process that dies after it has claimed this many of the box's messages. */
async function crash({ queue }: TestBox, limit: number): Promise<void> {
  await (await queue.claim({ limit })).expire();
}

export const attempts: Topic = serviceTopic(({ it, both }) => {
  both('aborts an attempt that outlasts timeoutMs, and charges it', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding(), config: { timeoutMs: MOMENT } });
    await box.write(['a']);
    await box.flushes({ retrying: 1 });
    assert.ok(latch.signals[0]?.reason instanceof AttemptTimeoutError);
    same(
      (await box.get('a')).errors.map(({ code }) => code),
      [AttemptTimeoutError.code],
    );
  });

  both('lets other messages flow past a slow one', async (open, app) => {
    const box = open({ work: app.latch().holding('a1') });
    await box.write(keyed('a1', 'a2', 'b1'));
    await box.service.startPolling();
    await box.emits('done');
    await box.write(keyed('a3', 'b2'));
    await box.emits('done', 2);
    await box.becomesIdle();
    sameMembers(box.seen, ['a1', 'b1', 'b2']);
  });

  both('runs no more than its concurrency, and leaves the backlog to other replicas', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding(), config: { concurrency: 2, batchSize: 2 } });
    await box.write(Array.from({ length: 10 }, (_, index) => `m${index}`));
    await box.service.startPolling();
    await box.begins('m0');
    await box.begins('m1');
    await box.becomesIdle();
    same(box.seen.length, 2);
    between((await box.service.stats()).inFlight, 2, 4);
    latch.open();
    await box.emits('done', 10);
  });

  it('renews the lease of an attempt that goes on', async (app) => {
    const latch = app.latch();
    const box = app.inbox({ work: latch.holding(), config: { leaseSeconds: 4 } });
    await box.write(['a']);
    await box.service.startPolling();
    await box.begins('a');
    const endOfLease = async (): Promise<number> =>
      ((await box.queue.claim()).result.nextInMs ?? 0) + (await app.run.now());
    const before = await endOfLease();
    await app.run.pass(1000);
    await eventually('the lease ends later', async () => (await endOfLease()) > before + 900);
    latch.open();
    await box.emits('done');
    same([box.seen, latch.signals[0]?.aborted], [['a'], false]);
  });

  both('aborts an attempt whose lease is lost, and charges nothing', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding(), config: { leaseSeconds: 0.6, maxRetries: 0 } });
    await box.write(['a']);
    await box.service.startPolling();
    await box.begins('a');
    box.spy.faults = { renew: (): Promise<string[]> => Promise.resolve([]) };
    await eventually('the attempt was aborted', () => latch.signals[0]?.reason instanceof LeaseLostError);
    box.spy.faults = {};
    latch.open();
    await box.emits('done');
    same(box.emitted('dead'), []);
  });

  it.needing('transactions').needing('concurrentWriters')(
    'rolls back the writes of a handler whose message another replica has taken over',
    async (app) => {
      const latch = app.latch();
      const effects = app.outbox();
      const frozen = app.inbox({
        work: (name, context) =>
          effects.service.createMessage(message('frozen')).then(() => latch.holding()(name, context)),
      });
      const other = app.inbox({ replica: true, work: (_, { transaction }) => effects.write(['other'], transaction) });
      await frozen.write(['a']);
      await frozen.service.startPolling();
      await frozen.begins('a');
      await frozen.freeze();
      await other.flushes({ done: 1 });
      latch.open();
      await frozen.emits('leaseLost');
      await effects.holds({ other: 'pending' });
    },
  );

  both('gives a suspect its last chance with nothing beside it, in any box', async (open, app) => {
    const [slow, suspect] = [app.latch(), app.latch()];
    const box = open({ work: suspect.holding('a') });
    const neighbour = open({ name: 'neighbour', work: slow.holding('x') });
    await neighbour.write(['x']);
    await neighbour.service.startPolling();
    await neighbour.begins('x');
    await box.write(['a', 'b']);
    await crash(box, 2);
    await crash(box, 2);
    await (await box.queue.claim({ only: 'suspect', limit: 1 })).expire();
    await box.service.startPolling();
    await eventually('it has looked at the suspect', () => box.spy.count('settle') > 0);
    await box.becomesIdle();
    same(box.seen, []);
    slow.open();
    await box.begins('a');
    await neighbour.write(['y']);
    same(await neighbour.service.processNow((await neighbour.get('y')).id), NOTHING);
    await neighbour.becomesIdle();
    same([box.seen, neighbour.seen], [['a'], ['x']]);
    suspect.open();
    await Promise.all([box.emits('done', 2), neighbour.emits('done', 2)]);
  });

  both.needing('lanes')('otherwise runs suspects one at a time, beside the other work', async (open, app) => {
    const [slow, suspect] = [app.latch(), app.latch()];
    const box = open({ work: suspect.holding('a') });
    const neighbour = open({ name: 'neighbour', work: slow.holding('x') });
    await neighbour.write(['x']);
    await neighbour.service.startPolling();
    await neighbour.begins('x');
    await box.write(['a', 'b']);
    await crash(box, 2);
    await crash(box, 2);
    await box.service.startPolling();
    await box.begins('a');
    await Promise.all([box.write(['c']), neighbour.write(['y'])]);
    await Promise.all([box.emits('done'), neighbour.emits('done')]);
    same(box.seen, ['a', 'c']);
    suspect.open();
    await box.flushes({ done: 2 });
  });

  both('makes a dead letter of a message that keeps killing its process, and of no neighbour', async (open) => {
    const box = open({ config: { maxRetries: 0 } });
    await box.write(['a', 'b']);
    await crash(box, 2);
    await crash(box, 2);
    for (let alone = 0; alone < 2; alone++) await (await box.queue.claim({ only: 'suspect', limit: 1 })).expire();
    await box.flushes({ done: 1, dead: 1 });
    await box.holds({ a: 'dead' });
    same(box.emitted('dead').length, 1);
  });
});
