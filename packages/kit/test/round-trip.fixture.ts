import { expect } from '@jest/globals';
import { until } from '../../../libs/test-support/src/index.js';
import { InboxService, NO_TRANSACTION, OutboxService, protobufCodec, type Codec } from '../../core/src/index.js';
import type { Consumer, InboxMessage, Publisher } from '../../core/src/index.js';
import { Order } from '../../core/test/protobuf.fixture.js';
import { InMemoryInboxRepository, InMemoryOutboxRepository } from '../../testing/src/index.js';

/** JSON whose digits matter. */
const decimals: Codec<string> = {
  contentType: 'application/json; charset=utf-8',
  encode: (digits) => Buffer.from(digits),
  decode: (bytes) => Buffer.from(bytes).toString(),
};

export const codecs = { 'order.paid': protobufCodec(Order, { schemaVersion: 2 }), 'order.priced': decimals };

/** A message for each codec, as it is written and as it must be handled. */
export const encoded = [
  { id: 'paid', eventType: 'order.paid', key: 'coded', payload: { id: 'é', cents: 2n ** 60n + 1n }, metadata: {} },
  { id: 'priced', eventType: 'order.priced', key: 'coded', payload: '12345678901234567.10', metadata: {} },
];

export function expectEncoded(handled: readonly InboxMessage[]): void {
  expect(handled.filter(({ key }) => key === 'coded')).toMatchObject([
    { payload: encoded[0]!.payload, contentType: 'application/protobuf', schemaVersion: '2' },
    { payload: encoded[1]!.payload, contentType: 'application/json; charset=utf-8; forge=codec' },
  ]);
}

/** Sends messages from an outbox to a handler, and checks that each is handled once, unchanged and in key order. */
export async function expectRoundTrip(publisher: Publisher, consumer: Consumer): Promise<void> {
  const quiet = () => {};
  const options = { codecs, logger: { log: quiet, warn: quiet, error: quiet }, config: { pollingIntervalMs: 20 } };
  const outbox = new OutboxService({ repository: new InMemoryOutboxRepository(), publisher, ...options });
  const inbox = new InboxService({ repository: new InMemoryInboxRepository(), consumers: [consumer], ...options });
  const handled: InboxMessage[] = [];
  inbox.registerHandler('*', (message) => void handled.push(message), { name: 'record' });
  const plain = Array.from({ length: 30 }, (_, n) => ({
    id: `id-${n}`,
    eventType: 'order.placed',
    key: n === 0 ? null : `key-${n % 3}`,
    payload: n === 0 ? Buffer.from([0, 255]) : { n, text: '\0😀' },
    tenant: n % 2 === 0 ? undefined : `shop é\n${n % 5}`,
    priority: (n % 4) - 1,
    metadata: { tenant: 'é\n', constructor: 'mine', long: 'x'.repeat(n * 60) },
  }));
  const written = [...plain, ...encoded.map((message) => ({ ...message, priority: 0 }))];
  try {
    await Promise.all([outbox.startPolling(), inbox.startPolling()]);
    await outbox.createMessages(written, NO_TRANSACTION);
    await until(() => handled.length >= written.length, { timeoutMs: 20_000 });
  } finally {
    await Promise.all([outbox.close(), inbox.close()]);
  }
  const byKey = <Item extends { key: string | null }>(items: Item[]) =>
    items.toSorted((a, b) => String(a.key).localeCompare(String(b.key)));
  const got = handled.map(({ messageId: id, eventType, key, payload, tenant, priority, metadata }) => {
    return { id, eventType, key, payload, tenant, priority, metadata };
  });
  expect(byKey(got)).toEqual(byKey(written));
  expectEncoded(handled);
}
