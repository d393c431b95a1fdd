import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { NO_TRANSACTION, TransactionRequiredError, type ContextCarrier } from '../../../../core/src/index.js';
import { rejectsWith, same } from '../assertions.js';
import type { Topic } from '../topic.js';
import { keyed, message, namesOf } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { failure } from './work.js';

export const transactions: Topic = serviceTopic(({ it }) => {
  it('refuses a write outside a transaction, unless the caller opts out by name', async (app) => {
    const box = app.outbox();
    await rejectsWith(box.service.createMessage(message('a')), TransactionRequiredError);
    await box.service.createMessage(message('b'), NO_TRANSACTION);
    await box.holds({ b: 'pending' });
  });

  it('shares the ambient transaction with nested calls and other boxes', async (app) => {
    const [one, two] = [app.outbox({ name: 'one' }), app.outbox({ name: 'two' })];
    const { singleWriter } = app.run.store.capabilities;
    const undone = one.service.withTransaction(async () => {
      await one.service.createMessage(message('a'));
      await two.service.withTransaction(() => two.service.createMessage(message('b')));
      if (!singleWriter) await two.service.createMessage(message('apart'), NO_TRANSACTION);
      throw failure();
    });
    await assert.rejects(undone, /It failed/);
    await one.holds({});
    await two.holds(singleWriter ? {} : { apart: 'pending' });
  });

  it('keeps the order of calls that are not awaited one by one', async (app) => {
    const box = app.outbox();
    const inputs = keyed('a1', 'a2', 'a3', 'a4').map(message);
    await box.service.withTransaction(() => Promise.all(inputs.map((input) => box.service.createMessage(input))));
    await box.flushes({ done: 4 });
    same(box.seen, namesOf(inputs));
  });

  it('refuses a write that outlives its ambient transaction', async (app) => {
    const { service } = app.outbox();
    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const { late } = await service.withTransaction(() =>
      Promise.resolve({ late: ended.then(() => service.createMessage(message('a'))) }),
    );
    end();
    await rejectsWith(late, TransactionRequiredError);
  });

  it.needing('concurrentWriters')('keeps background work out of the transaction of whoever started it', async (app) => {
    const effects = app.outbox({ name: 'effects' });
    const box = app.outbox({ work: () => effects.service.createMessage(message('x')) });
    await box.write(['a', 'b']);
    const { id } = await box.get('a');
    await box.service.withTransaction(async () => {
      await box.service.processNow(id);
      await box.service.flush();
    });
    const codes = box.emitted('retrying').map(({ errors }) => errors[0]?.code);
    same(codes, [TransactionRequiredError.code, TransactionRequiredError.code]);
  });

  it("runs each handler in its own message's context, also after it has waited for a transaction", async (app) => {
    const storage = new AsyncLocalStorage<string | undefined>();
    const context: ContextCarrier = {
      capture: () => ({ owner: storage.getStore() }),
      restore: ({ owner }, next) => storage.run(owner, next),
    };
    const box = app.inbox({ handler: false, context, config: { concurrency: 12 } });
    const seen = new Map<string | undefined, string | undefined>();
    box.service.registerHandler('*', ({ metadata }) => seen.set(metadata.owner, storage.getStore()));
    const owners = 'abcdefghijkl'.split('');
    try {
      for (const owner of owners) await storage.run(owner, () => box.write([owner]));
      await box.flushes({ done: owners.length });
    } finally {
      storage.disable();
    }
    same(
      owners.map((owner) => seen.get(owner)),
      owners,
    );
  });

  it('gives a handler with transactional: false no transaction', async (app) => {
    const effects = app.outbox();
    const box = app.inbox({ handler: false });
    box.service.registerHandler('*', () => effects.service.createMessage(message('x')), { transactional: false });
    await box.write(['a']);
    await box.flushes({ retrying: 1 });
    same((await box.get('a')).errors[0]?.code, TransactionRequiredError.code);
  });

  it("wakes an outbox for a handler's messages once the handler has committed", async (app) => {
    const outbox = app.outbox();
    const inbox = app.inbox({ work: (name) => outbox.service.createMessage(message(`after ${name}`)) });
    await Promise.all([outbox.service.startPolling(), inbox.service.startPolling()]);
    await outbox.becomesIdle();
    await inbox.write(['a']);
    await outbox.emits('done');
    same(outbox.seen, ['after a']);
  });
});
