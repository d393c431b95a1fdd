import { describe, expect, it, jest } from '@jest/globals';
import { InMemoryInboxRepository, InMemoryOutboxRepository } from 'event-forge/testing';
import {
  EventForgeError,
  InboxService,
  NO_TRANSACTION,
  OutboxService,
  PermanentError,
  RetryAfterError,
} from './index.js';

const logger = { log: () => undefined, warn: () => undefined, error: () => undefined };

it('an error is recognised by another copy of the package', async () => {
  await jest.isolateModulesAsync(async () => {
    const other = await import('./errors.js');
    expect(other.PermanentError).not.toBe(PermanentError);
    expect(new other.PermanentError()).toBeInstanceOf(PermanentError);
    expect(new other.PermanentError()).toBeInstanceOf(EventForgeError);
    expect(new other.PermanentError()).not.toBeInstanceOf(RetryAfterError);
  });
});

it("a user's subclass is an instance of our error, but our error is not an instance of the subclass", () => {
  class CardExpired extends PermanentError {}
  expect(new CardExpired()).toBeInstanceOf(PermanentError);
  expect(new PermanentError()).not.toBeInstanceOf(CardExpired);
});

describe('whatever user code throws is recorded, and the next message is delivered', () => {
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();
  const ownCause = new Error('round and round');
  ownCause.cause = ownCause;

  const thrown: [string, unknown, RegExp][] = [
    ['undefined', undefined, /^undefined$/],
    ['null', null, /^null$/],
    ['a string', 'plain text', /^plain text$/],
    ['a symbol', Symbol('odd'), /odd/],
    ['a BigInt', 1n, /^1$/],
    ['an object, which is not printed', { card: 'four-two' }, /^A value that is not an Error/],
    ['an object without a prototype', Object.create(null), /not an Error/],
    ['a revoked proxy', revoked.proxy, /not an Error/],
    ['an error that is its own cause', ownCause, /^round and round$/],
    ['text that no database keeps', new Error('a\0b\ud800'), /^a\ufffdb\ufffd$/],
    ['a huge message', new Error('x'.repeat(1e7)), /^x{2000}…$/],
  ];
  const failOnFirst = (value: unknown) => (message: { payload: unknown }) => {
    if (message.payload === 1) throw value;
  };

  it.each(thrown)('by a publisher: %s', async (_, value, text) => {
    const publisher = { publish: failOnFirst(value) };
    const outbox = new OutboxService({
      repository: new InMemoryOutboxRepository(),
      publisher,
      logger,
      config: { maxRetries: 0 },
    });
    await outbox.createMessages(
      [1, 2].map((payload) => ({ eventType: 'a', payload })),
      NO_TRANSACTION,
    );
    expect(await outbox.flush()).toMatchObject({ done: 1, dead: 1 });
    expect((await outbox.deadLetters.list())[0]?.errors[0]?.message).toMatch(text);
  });

  it.each(thrown)('by a handler: %s', async (_, value, text) => {
    const inbox = new InboxService({ repository: new InMemoryInboxRepository(), logger, config: { maxRetries: 0 } });
    inbox.registerHandler('a', failOnFirst(value));
    await inbox.receiveMessages(
      [1, 2].map((payload) => ({ messageId: `${payload}`, source: 's', eventType: 'a', payload })),
    );
    expect(await inbox.flush()).toMatchObject({ done: 1, dead: 1 });
    expect((await inbox.deadLetters.list())[0]?.errors[0]?.message).toMatch(text);
  });
});
