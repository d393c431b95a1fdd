import { expect, it, jest } from '@jest/globals';
import { z } from 'zod';
import { replicas } from '../../test/boxes.fixture.js';
import { DuplicateMessageError, NO_TRANSACTION, TransactionRequiredError } from '../index.js';
import type { MessageCollector, OutboxOptions } from '../index.js';

const event = (payload: unknown, fields = {}) => ({ eventType: 'a', payload, ...fields });

function setUp(options?: Partial<OutboxOptions>) {
  const app = replicas();
  const outbox = app.outbox(options);
  const stored = async () => (await outbox.find()).map(({ payload }) => payload);
  return { outbox, stored, write: jest.spyOn(app.stores.outbox, 'write') };
}

it('the remaining messages are written at the end, in order, in one statement, as they were when added', async () => {
  const { outbox, stored, write } = setUp();
  const result = await outbox.withTransaction(() =>
    outbox.collect(async (messages) => {
      const order = { cents: 1 };
      const id = messages.add(event(order, { aggregateId: 7 }));
      order.cents = 2;
      await Promise.resolve().then(() => outbox.collector().add(event('deep')));
      const unwanted = messages.add(event('unwanted'));
      messages.add(event('noise', { priority: -1 }));
      expect([messages.drop(unwanted), messages.drop(({ priority }) => priority < 0)]).toEqual([1, 1]);
      const [first] = messages.list();
      expect(first).toMatchObject({ id, key: '7', payload: { cents: 1 }, destinations: ['default'] });
      Object.assign(first?.payload as object, { cents: 3 });
      expect(write).not.toHaveBeenCalled();
      return 'result';
    }),
  );
  expect([result, await stored()]).toEqual(['result', [{ cents: 1 }, 'deep']]);
  expect(write).toHaveBeenCalledTimes(1);
});

it('bad input is refused as it is added, and harms nothing else', async () => {
  const { outbox, stored } = setUp({ schemas: { a: z.string() } });
  await outbox.collect((messages) => {
    messages.add(event('good', { idempotencyKey: 'k' }));
    expect(() => messages.add(event({ n: NaN }))).toThrow(/^payload\.n /);
    expect(() => messages.add(event(1))).toThrow(/schema/);
    expect(() => messages.add(event('x', { destination: 'fax' }))).toThrow(/^destination /);
    expect(() => messages.add(event('x', { idempotencyKey: 'l', onDuplicate: 'ignore' }))).toThrow(/mix/);
    expect(() => messages.drop(undefined as never)).toThrow(/an id or a function/);
  }, NO_TRANSACTION);
  expect(await stored()).toEqual(['good']);
});

it('an asynchronous schema refuses the write, unless its message was dropped', async () => {
  const { outbox, stored } = setUp({ schemas: { a: z.string().refine(async (text) => text === 'good') } });
  const add = (messages: MessageCollector) => ['bad', 'good'].map((text) => messages.add(event(text)));
  await expect(outbox.collect(add, NO_TRANSACTION)).rejects.toThrow(/schema/);
  await outbox.collect((messages) => messages.drop(add(messages)[0]!), NO_TRANSACTION);
  expect(await stored()).toEqual(['good']);
});

it('work that throws writes nothing, and an inner collect that throws loses only its own', async () => {
  const { outbox, stored } = setUp();
  const failing = () => {
    outbox.collector().add(event('inner'));
    throw new Error('It failed.');
  };
  await outbox.collect(async () => {
    await expect(outbox.collect(failing, NO_TRANSACTION)).rejects.toThrow('It failed.');
    outbox.collector().add(event('outer'));
  }, NO_TRANSACTION);
  expect(await stored()).toEqual(['outer']);
});

it('concurrent requests each have their own collector, and write it in a transaction that begins later', async () => {
  const { outbox, stored } = setUp();
  const request = (name: string) =>
    outbox.collect(async () => {
      await Promise.resolve();
      outbox.collector().add(event(name));
      await outbox.withTransaction(async () => {
        expect(await outbox.collector().write()).toMatchObject([{ duplicate: false }]);
        if (name === 'rolled back') throw new Error('It failed.');
      });
    });
  const results = await Promise.allSettled(['rolled back', 'kept'].map(request));
  expect(results).toMatchObject([{ reason: { message: 'It failed.' } }, { status: 'fulfilled' }]);
  expect(await stored()).toEqual(['kept']);
});

it('collect() throws if it ends with messages that it cannot write', async () => {
  const { outbox, stored } = setUp();
  await expect(outbox.collect((messages) => messages.add(event(1)))).rejects.toThrow(TransactionRequiredError);
  await outbox.createMessage(event(1, { idempotencyKey: 'k' }), NO_TRANSACTION);
  const swallowing = async (messages: MessageCollector) => {
    messages.add(event(2, { idempotencyKey: 'k' }));
    messages.add(event(3));
    await messages.write().catch(() => undefined);
  };
  await expect(outbox.collect(swallowing, NO_TRANSACTION)).rejects.toThrow(DuplicateMessageError);
  expect(await stored()).toEqual([1]);
});

it('a write that was not awaited is waited for, and nothing is taken after the end', async () => {
  const { outbox, stored } = setUp({
    schemas: { a: z.number().refine(() => new Promise((r) => setImmediate(r, true))) },
  });
  const late = await outbox.withTransaction(() =>
    outbox.collect((messages) => {
      messages.add(event(1));
      void messages.write();
      return messages;
    }),
  );
  expect(() => late.add(event(2))).toThrow(/has ended/);
  expect(() => late.drop(() => true)).toThrow(/has ended/);
  await expect(late.write(NO_TRANSACTION)).rejects.toThrow(/has ended/);
  expect(() => outbox.collector()).toThrow(/outside collect/);
  expect(await stored()).toEqual([1]);
});
