import assert from 'node:assert/strict';
import { PermanentError, StoreUnavailableError, type OutboxHooks } from '../../../../core/src/index.js';
import { has, rejectsWith, same, sameMembers } from '../assertions.js';
import { HOUR } from '../fixtures.js';
import type { Topic } from '../topic.js';
import { keyed, namesOf } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { failing, failure } from './work.js';

const KEEP_HISTORY = { retention: { historySeconds: HOUR / 1000 } };
const join: OutboxHooks['merge'] = (earlier, later) => ({ payload: namesOf([earlier, later]).join('+') });

export const fewerMessages: Topic = serviceTopic(({ it, both }) => {
  both('collapses to the newest message, which keeps its own place in its key', async (open) => {
    const box = open();
    await box.write(keyed({ payload: 'a1', collapseKey: 'c' }, 'a2'));
    await box.write(keyed({ payload: 'a3', collapseKey: 'c' }, 'a4'));
    await box.flushes({ done: 3 });
    same(box.seen, ['a2', 'a3', 'a4']);
  });

  both('does not collapse a message that is in flight', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding('a1') });
    await box.service.startPolling();
    await box.write(keyed({ payload: 'a1', collapseKey: 'c' }));
    await box.begins('a1');
    await box.write(keyed({ payload: 'a2', collapseKey: 'c' }, { payload: 'a3', collapseKey: 'c' }));
    latch.open();
    await box.emits('done', 2);
    same(box.seen, ['a1', 'a3']);
  });

  both('delivers a newer value as soon as the older one has left, and no sooner, without a key', async (open, app) => {
    const latch = app.latch();
    const box = open({ work: latch.holding('old') });
    await box.service.startPolling();
    await box.write([{ payload: 'old', collapseKey: 'c' }]);
    await box.begins('old');
    await box.write([{ payload: 'new', collapseKey: 'c' }, 'other']);
    await box.emits('done', 1);
    same(box.seen, ['old', 'other']);
    latch.open();
    await box.emits('done', 3);
  });

  both('frees a key by collapsing the retry that held it', async (open) => {
    const box = open({ work: failing('a1') });
    await box.write(keyed({ payload: 'a1', collapseKey: 'c' }, 'a2'));
    await box.flushes({ retrying: 1 });
    await box.write(keyed({ payload: 'a3', collapseKey: 'c' }));
    await box.flushes({ done: 2 });
    same(box.seen, ['a1', 'a2', 'a3']);
  });

  both.needing('transactions')('collapses nothing for a write that was rolled back', async (open, { run }) => {
    const box = open();
    await box.write([{ payload: 'a', collapseKey: 'c' }]);
    const undone = await run.begin();
    await box.write([{ payload: 'b', collapseKey: 'c' }], undone.transaction);
    await undone.rollback();
    await box.flushes({ done: 1 });
    same(box.seen, ['a']);
  });

  it.needing('transactions')('merges neighbours of one key, and no others', async (app) => {
    const box = app.outbox({
      hooks: { merge: (earlier, later) => (later.payload === 'a4' ? undefined : join(earlier, later)) },
    });
    await box.write([...keyed('a1', 'b1', 'a2', 'a3', 'a4'), 'x', 'y']);
    await box.flushes({ done: 5 });
    sameMembers(box.seen, ['a1+a2+a3', 'a4', 'b1', 'x', 'y']);
    await box.holds({});
  });

  it.needing('transactions')('merges no message that has a collapse key', async (app) => {
    const box = app.outbox({ hooks: { merge: join } });
    await box.write(keyed('a1', { payload: 'a2', collapseKey: 'c' }, 'a3', 'a4'));
    await box.flushes({ done: 3 });
    same(box.seen, ['a1', 'a2', 'a3+a4']);
  });

  it.needing('transactions')('lets a later message supersede an earlier one', async (app) => {
    const box = app.outbox({ hooks: { merge: (_, later) => later } });
    await box.write(keyed('a1', 'a2'));
    await box.flushes({ done: 1 });
    same(box.seen, ['a2']);
  });

  it.needing('transactions')('keeps what a merge hook has changed in place', async (app) => {
    const box = app.outbox({ hooks: { merge: (earlier, later) => Object.assign(later, join(earlier, later)) } });
    await box.write(keyed('a1', 'a2'));
    await box.flushes({ done: 1 });
    same(box.seen, ['a1+a2']);
  });

  it.needing('transactions')(
    'keeps the originals until their replacement has gone out, and never merges that again',
    async (app) => {
      const work = failing('a1+a2', new PermanentError(), 1);
      const box = app.outbox({ hooks: { merge: join }, work, config: KEEP_HISTORY });
      await box.write(keyed('a1', 'a2'));
      const { id } = await box.get('a2');
      await box.flushes({ dead: 1 });
      await box.holds({ a1: 'merged', 'a1+a2': 'dead' });
      await box.write(keyed('a3', 'a4'));
      same(await box.service.deadLetters.replay(id), 1);
      await box.flushes({ done: 2 });
      same(box.seen, ['a1+a2', 'a1+a2', 'a3+a4']);
      same(
        (await box.service.history.list()).map(({ state }) => state),
        ['merged', 'done', 'merged', 'done'],
      );
    },
  );

  it.needing('transactions')('publishes both messages if the merge hook throws', async (app) => {
    app.expectsErrors = true;
    const box = app.outbox({ hooks: { merge: () => assert.fail('It failed.') } });
    await box.write(keyed('a1', 'a2'));
    await box.flushes({ done: 2 });
    same(
      box.emitted('error').map(({ during }) => during),
      ['hooks.merge'],
    );
  });

  it.needing('transactions')('publishes nothing of a merge that could not be saved', async (app) => {
    const box = app.outbox({ hooks: { merge: join } });
    await box.write(keyed('a1', 'a2'));
    box.spy.faults = { merge: (): Promise<void> => Promise.reject(new StoreUnavailableError('It is away.')) };
    await rejectsWith(box.service.flush(), StoreUnavailableError);
    box.spy.faults = {};
    await box.flushes({ done: 1 });
    same(box.seen, ['a1+a2']);
  });

  it.needing('transactions')('loads the payload afresh for each attempt, and stores none of it', async (app) => {
    const box = app.outbox({
      hooks: { loadPayload: ({ payload }, { attempt }) => (payload === 'a' ? `a${attempt}` : undefined) },
      work: failing('a1'),
    });
    await box.write(['a', 'b']);
    await box.flushes({ done: 1, retrying: 1 });
    has(await box.service.processNow((await box.get('a')).id), { done: 1 });
    sameMembers(box.seen, ['a1', 'a2', 'b']);
  });

  it.needing('transactions')(
    'fails only the message of a batch whose payload cannot be loaded, and holds its key',
    async (app) => {
      const box = app.outbox({
        batch: { mode: 'fifo' },
        hooks: { loadPayload: ({ payload }) => (payload === 'a2' ? Promise.reject(failure()) : undefined) },
      });
      await box.write(keyed('a1', 'a2', 'a3'));
      await box.flushes({ done: 1, retrying: 1 });
      same(box.calls, [['a1']]);
    },
  );
});
