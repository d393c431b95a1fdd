import { expect, test } from '@jest/globals';
import { describeWithRabbitMQ, until } from '../../../../libs/test-support/src/index.js';
import type { InboxMessage } from '../../../core/src/index.js';
import { encoded, expectEncoded } from '../../../kit/test/round-trip.fixture.js';
import { range, Sandbox } from '../test/broker.fixture.js';
import { startServices } from '../test/service.fixture.js';
import type { RabbitMQConsumerOptions } from './index.js';

describeWithRabbitMQ('from an outbox through RabbitMQ to a handler', () => {
  const box = new Sandbox();
  const orders = (count: number, keys: number) =>
    range(count).map((n) => ({ eventType: 'order.placed', payload: n, key: `k${n % keys}` }));
  const byKey = (messages: Pick<InboxMessage, 'key' | 'payload'>[]) =>
    messages.toSorted((a, b) => a.key!.localeCompare(b.key!)).map(({ payload }) => payload);

  async function start(options?: Partial<RabbitMQConsumerOptions>) {
    const services = await startServices(box);
    const consumer = box.consumer(options);
    await services.startInbox(consumer);
    await until(() => consumer.isConnected());
    return services;
  }

  test('the handler gets what was written', async () => {
    const { startOutbox, handled } = await start();
    const { write } = await startOutbox(box.publisher({ source: 'shop' }));
    const fields = { eventType: 'a', aggregateType: 'order', aggregateId: '7', metadata: { CC: 'é\n', empty: '' } };
    const [keyed, unkeyed] = await write([
      { ...fields, payload: { text: '\0😀' } },
      { ...fields, payload: Buffer.from([0, 255]), key: null },
      ...encoded,
    ]);
    await until(() => handled.length === 4);
    expectEncoded(handled);
    const find = (id: string) => handled.find(({ messageId }) => messageId === id);
    expect(find(keyed!.id)).toMatchObject({ ...fields, source: 'shop', payload: { text: '\0😀' } });
    expect(find(keyed!.id)!.key).toMatch(/order.*7/);
    expect(find(unkeyed!.id)).toMatchObject({ key: null, payload: Buffer.from([0, 255]) });
  });

  test('two replicas handle each message once and in key order while their connections are cut', async () => {
    const proxy = await box.proxy();
    const { startOutbox, startInbox, handled } = await start({ url: proxy.url });
    await startInbox(box.consumer({ url: proxy.url }));
    const { write } = await startOutbox(box.publisher({ url: proxy.url }), { maxRetries: 0 });
    await startOutbox(box.publisher({ url: proxy.url }), { maxRetries: 0 });
    const written = orders(400, 20);
    await write(written);
    for (const count of [40, 120, 240]) {
      await until(() => handled.length >= count);
      proxy.cut();
    }
    await until(() => handled.length >= 400);
    expect(byKey(handled)).toEqual(byKey(written));
  });

  test('a missing exchange makes one dead letter that names it, and other messages use no attempt', async () => {
    const { startOutbox, handled } = await start();
    const exchangeFor = ({ eventType }: { eventType: string }) =>
      eventType === 'lost' ? box.otherExchange : undefined;
    const { outbox, write } = await startOutbox(box.publisher({ exchangeFor }), { maxRetries: 0 });
    await write(orders(100, 100).toSpliced(50, 0, { eventType: 'lost', payload: -1, key: 'lost' }));
    await until(async () => handled.length === 100 && (await outbox.deadLetters.count()) === 1);
    expect(JSON.stringify(await outbox.deadLetters.list())).toContain(box.otherExchange);
  });

  test('a message that arrives while the store is away is handled afterwards', async () => {
    const { store, lines, handled } = await start();
    store.refuse();
    await box.send('{"n":9007199254740993}', { messageId: '1' });
    await until(() => lines.some((line) => line.includes('stays unacknowledged')));
    store.restore();
    await until(() => handled.length === 1);
    expect(handled[0]!.payload).toEqual({ n: 9007199254740993n });
  });

  test("a message over the inbox's limits goes to the side queue", async () => {
    const { handled, lines } = await start();
    await box.send(JSON.stringify('secret'.repeat(200_000)), { messageId: 'large' });
    await box.send('{}', { messageId: 'small' });
    await until(() => handled.length === 1 && lines.some((line) => line.includes('was set aside')));
    const [kept] = await box.take(box.unreadableQueue);
    expect(kept!.properties.headers!['x-event-forge-reason']).toMatch(/payloadBytes/);
    expect(lines.join()).not.toContain('secret');
  });

  test('500 health probes open no connection', async () => {
    const proxy = await box.proxy();
    const { startOutbox, startInbox } = await startServices(box);
    const inbox = await startInbox(box.consumer({ url: proxy.url }));
    const { outbox } = await startOutbox(box.publisher({ url: proxy.url }));
    await until(() => proxy.totalConnections === 2 && inbox.pollingStatus().unavailable.length === 0);
    for (let probe = 0; probe < 500; probe++)
      expect([outbox.pollingStatus(), inbox.pollingStatus()]).toMatchObject([{ unavailable: [] }, { unavailable: [] }]);
    expect(proxy.totalConnections).toBe(2);
  });
});
