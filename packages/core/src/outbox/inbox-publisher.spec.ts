import { expect, it, jest } from '@jest/globals';
import { runUntilIdle } from 'event-forge/testing';
import { replicas } from '../../test/boxes.fixture.js';
import { encodedPayloadOf, InboxPublisher, NO_TRANSACTION, rawPayload, StoreUnavailableError } from '../index.js';
import type { InboxOptions } from '../index.js';

function monolith(options?: Partial<InboxOptions>) {
  const app = replicas();
  const inbox = app.inbox(options);
  const outbox = app.outbox({ publisher: new InboxPublisher(inbox), config: { retention: { historySeconds: 60 } } });
  return { ...app, inbox, outbox };
}

it('a message reaches the handler with its id, fields and bytes', async () => {
  const { outbox, inbox, stores } = monolith();
  const write = jest.spyOn(stores.inbox, 'write');
  const payload = rawPayload(Buffer.from('{ "cents": 9007199254740993 }'), 'application/vnd.shop+json');
  const fields = { eventType: 'a', key: null, aggregateId: '7', metadata: { é: '\n' }, schemaVersion: '2' };
  const { id } = await outbox.createMessage({ ...fields, payload }, NO_TRANSACTION);
  await runUntilIdle(outbox, inbox);
  expect(inbox.handled).toMatchObject([{ ...fields, messageId: id, source: 'event-forge' }]);
  expect(write.mock.calls[0]?.[1].messages).toMatchObject([encodedPayloadOf({ payload })]);
});

it('each key keeps its order, and a repeat is dropped', async () => {
  const { outbox, inbox } = monolith();
  const inputs = Array.from({ length: 30 }, (_, n) => ({ eventType: 'a', key: `k${n % 3}`, payload: n, priority: n }));
  await outbox.createMessages(inputs, NO_TRANSACTION);
  await runUntilIdle(outbox, inbox);
  expect(await outbox.history.replay({})).toBe(30);
  await runUntilIdle(outbox, inbox);
  for (const key of ['k0', 'k1', 'k2']) {
    expect(inbox.handled.filter((message) => message.key === key)).toMatchObject(inputs.filter((i) => i.key === key));
  }
});

it("an outage of the inbox's store uses no attempt", async () => {
  const { outbox, inbox, stores } = monolith();
  const write = jest.spyOn(stores.inbox, 'write').mockRejectedValue(new StoreUnavailableError('It is away.'));
  await outbox.createMessage({ eventType: 'a', payload: 1, maxRetries: 0 }, NO_TRANSACTION);
  await outbox.flush();
  expect(await outbox.find()).toMatchObject([{ state: 'pending', attempts: 0 }]);
  expect(outbox.pollingStatus().unavailable).toEqual(['default']);
  write.mockRestore();
  await runUntilIdle(outbox, inbox);
  expect(inbox.handled).toHaveLength(1);
});

it('only the message that the inbox refuses becomes a dead letter', async () => {
  const { outbox, inbox } = monolith({ config: { limits: { payloadBytes: 10 } } });
  const inputs = ['one', 'far too long for it', 'two'].map((payload) => ({ eventType: 'a', payload }));
  await outbox.createMessages(inputs, NO_TRANSACTION);
  await runUntilIdle(outbox, inbox);
  expect(inbox.handled.map(({ payload }) => payload)).toEqual(['one', 'two']);
  expect(await outbox.deadLetters.list()).toMatchObject([
    { attempts: 1, errors: [{ message: expect.stringMatching(/inbox refused it.*larger than 10 bytes/) }] },
  ]);
});

it('anything but an inbox is refused', () => {
  expect(() => new InboxPublisher(replicas().outbox())).toThrow(/must be an InboxService/);
});
