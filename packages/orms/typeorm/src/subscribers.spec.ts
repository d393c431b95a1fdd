import { expect, test } from '@jest/globals';
import type { EntityManager, EntitySubscriberInterface } from 'typeorm';
import type { InboxConfig } from '../../../core/src/index.js';
import { describeOnEachDatabase, order, received } from '../test/databases.fixture.js';

const refusal = new Error('The audit rule refused it.');
const refuse = () => Promise.reject(refusal);
const hang = () => new Promise(() => {});

describeOnEachDatabase((database) => {
  async function start(subscriber: EntitySubscriberInterface, config?: InboxConfig) {
    const source = await database.connect({ poolSize: 1 });
    source.subscribers.push(subscriber);
    return database.boxes(source, undefined, config);
  }

  async function handle(subscriber: EntitySubscriberInterface, config?: InboxConfig) {
    const { inbox, errors } = await start(subscriber, config);
    const insert = (manager: unknown) => (manager as EntityManager).query('insert into orders values (1)');
    inbox.registerHandler('*', (_, { transaction }) => insert(transaction), { name: 'test' });
    await inbox.receiveMessage(received);
    const { done, retrying } = await inbox.flush();
    const failures = (await inbox.find()).flatMap((left) => left.errors.map(({ message }) => message));
    const orders = (await database.server.sql('select * from orders')).length;
    return { outcome: { done, retrying, orders }, failures, errors };
  }

  test.each<[string, EntitySubscriberInterface, string]>([
    ['throws before the start', { beforeTransactionStart: refuse }, refusal.message],
    ['throws after the start', { afterTransactionStart: refuse }, refusal.message],
    ['runs bad SQL after the start', { afterTransactionStart: (e) => e.manager.query('select absent') }, 'absent'],
    ['throws before the commit', { beforeTransactionCommit: refuse }, refusal.message],
    ['runs bad SQL before the commit', { beforeTransactionCommit: (e) => e.manager.query('select absent') }, 'absent'],
    ['throws at the rollback too', { afterTransactionStart: refuse, beforeTransactionRollback: refuse }, 'audit'],
  ])("a subscriber that %s fails the handler's attempt with its own error", async (_, subscriber, text) => {
    const { outcome, failures } = await handle(subscriber);
    expect(outcome).toEqual({ done: 0, retrying: 1, orders: 0 });
    expect(failures).toEqual([expect.stringContaining(text)]);
  });

  test.each(['afterTransactionStart', 'beforeTransactionCommit'])(
    'a subscriber whose %s never ends makes the attempt time out',
    async (hook) => {
      const { outcome, failures } = await handle({ [hook]: hang }, { timeoutMs: 500 });
      expect(outcome).toEqual({ done: 0, retrying: 1, orders: 0 });
      expect(failures).toEqual([expect.stringContaining('did not end within 500 ms')]);
    },
  );

  test('a subscriber that throws after the commit is logged, and the message is done', async () => {
    const { outcome, errors } = await handle({ afterTransactionCommit: refuse });
    expect(outcome).toEqual({ done: 1, retrying: 0, orders: 1 });
    expect(errors).toEqual([expect.stringMatching(/has committed.*The audit rule refused it/)]);
  });

  test.each([
    ['afterTransactionStart', 0],
    ['beforeTransactionCommit', 0],
    ['afterTransactionCommit', 1],
  ])('withTransaction rejects with what %s throws, as TypeORM does', async (hook, stored) => {
    const { outbox } = await start({ [hook]: refuse });
    await expect(outbox.withTransaction(() => outbox.createMessage(order))).rejects.toBe(refusal);
    expect(await outbox.find()).toHaveLength(stored);
  });
});
