import { expect, it, jest } from '@jest/globals';
import { EventForgeAdmin } from 'event-forge/admin';
import { NO_TRANSACTION, OutboxService } from 'event-forge/core';
import { InMemoryOutboxRepository } from 'event-forge/testing';

it('a search reads only its matches, in the box and in the history', async () => {
  const repository = new InMemoryOutboxRepository();
  const config = { retention: { historySeconds: 600 } };
  const outbox = new OutboxService({ repository, config, publisher: { publish: async () => {} } });
  const admin = new EventForgeAdmin({ repository });
  const messages = Array.from({ length: 500 }, (_, n) => ({
    eventType: 'a',
    payload: n,
    aggregateType: 'order',
    aggregateId: n,
    metadata: { correlationId: `checkout-${n}` },
  }));
  await outbox.createMessages(messages, NO_TRANSACTION);
  await outbox.cancel({});
  await outbox.createMessages(messages, NO_TRANSACTION);

  // Each entry that the store reads is parsed once.
  const parse = jest.spyOn(JSON, 'parse');
  for (const text of ['499', 'order:499', 'checkout-499']) {
    parse.mockClear();
    const result = await admin.box('outbox').search(text);
    expect(result).toMatchObject({ messages: [{ state: 'pending' }, { state: 'cancelled' }], next: null });
    expect(parse.mock.calls.length).toBeLessThan(50);
  }
  parse.mockRestore();
  await Promise.all([outbox.close(), admin.close()]);
});
