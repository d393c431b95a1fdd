import { expect, test } from '@jest/globals';
import { describeWithRabbitMQ, rabbitMQUrl, runTypeScript, until } from '../../../../../libs/test-support/src/index.js';
import { outboxMessage, payloadOf, RecordingInbox } from '../../../../kit/test/transport.fixture.js';
import { range, Sandbox } from '../../test/broker.fixture.js';
import type { RabbitMQConsumerOptions, RabbitMQPlainDelivery } from '../index.js';

describeWithRabbitMQ('RabbitMQConsumer', () => {
  const box = new Sandbox();
  const numbers = (count: number) => range(count).map(String);
  const publish = (ids: string[]) => box.publisher().publishBatch(ids.map((id) => outboxMessage({ id, key: 'k' })));

  async function start(options?: Partial<RabbitMQConsumerOptions>, inbox?: RecordingInbox) {
    const started = box.start(options, inbox);
    await until(() => started.consumer.isConnected());
    return started;
  }

  async function setAside(count: number) {
    await until(async () => (await box.depth(box.unreadableQueue)) === count);
    return box.take(box.unreadableQueue);
  }

  async function startReplica(options: object) {
    const all = { url: rabbitMQUrl(), exchange: box.exchange, queue: box.queue, bindings: ['#'], ...options };
    const replica = runTypeScript(new URL('../../test/replica.fixture.ts', import.meta.url), {
      args: [JSON.stringify(all)],
    });
    box.defer(() => replica.kill());
    await replica.waitForLine('Receiving');
    return replica;
  }

  test('a message arrives with its key, aggregate and metadata unchanged, however awkward', async () => {
    const { inbox } = await start();
    const names = ['traceparent', 'CC', 'x-death', 'x-request-id', 'cloudEvents_id', '__proto__', '!', 'é'.repeat(200)];
    const fields = {
      key: 'k\r\n"😀',
      aggregateType: ' örder ',
      aggregateId: '007',
      metadata: Object.fromEntries([...names.map((name) => [name, '\ufeff a\r\nb: %20 😀']), ['empty', '']]),
    };
    const id = 'i'.repeat(300);
    const unkeyed = outboxMessage({ aggregateType: 'order', aggregateId: '1', payload: Buffer.from([0, 255]) });
    await box.publisher({ source: 'shop' }).publishBatch([outboxMessage({ id, ...fields }), unkeyed]);
    await until(() => inbox.messages.length === 2);
    const [first, second] = inbox.messages;
    const expected = { ...fields, messageId: id, source: 'shop', eventType: 'order.placed', payload: { cents: 500 } };
    expect({ ...first, payload: payloadOf(first!) }).toEqual({ ...expected, writtenAt: expect.any(Date) });
    expect([second!.key, payloadOf(second!)]).toEqual([null, Buffer.from([0, 255])]);
  });

  test('it binds to its own and other exchanges, and gets nothing else', async () => {
    const bindings = ['order.*', { exchange: box.otherExchange, routingKey: ['a', 'b'] }];
    const { inbox } = await start({ bindings });
    const messages = ['order.placed', 'a', 'b', 'c'].map((eventType) => outboxMessage({ eventType }));
    await box.publisher().publishBatch(messages);
    await box.publisher({ exchange: box.otherExchange }).publishBatch(messages);
    await until(() => inbox.batches.flat().length === 3);
    expect(inbox.messages.map(({ eventType }) => eventType)).toEqual(['order.placed', 'a', 'b']);
  });

  test('it reads structured events and plain JSON without rounding', async () => {
    const { inbox } = await start({
      plainJson: {
        messageId: ({ body }: RabbitMQPlainDelivery<{ n: bigint }>) => body.n,
        eventType: ({ routingKey }) => `crm.${routingKey}`,
        key: ({ headers }) => headers.tenant as number,
        tenant: ({ routingKey }) => routingKey,
        priority: ({ headers }) => headers.tenant as number,
      },
      cloudEvents: { tenant: ({ source }) => source },
    });
    const data = '{"n":9007199254740993}';
    const event = `{"specversion":"1.0","id":"e","source":"/crm","type":"won","data":${data}}`;
    await box.send(event, { contentType: 'application/cloudevents+json' });
    await box.send(data, { headers: { tenant: 7, 'x-request-id': Buffer.from('r'), nested: { a: 1 } } });
    await until(() => inbox.messages.length === 2);
    expect(inbox.messages).toMatchObject([
      { messageId: 'e', source: '/crm', eventType: 'won' },
      { messageId: '9007199254740993', source: box.exchange, eventType: 'crm.legacy.event', key: '7' },
    ]);
    expect(inbox.messages).toMatchObject([{ tenant: '/crm' }, { tenant: 'legacy.event', priority: 7 }]);
    expect(inbox.messages[1]!.metadata).toEqual({ tenant: '7', 'x-request-id': 'r' });
    expect(inbox.messages.map(payloadOf)).toEqual([{ n: 9007199254740993n }, { n: 9007199254740993n }]);
  });

  test('what it cannot read or the inbox refuses is kept whole with the reason, and logged without its body', async () => {
    const { consumer, inbox } = await start();
    inbox.refuses = ({ messageId }) => messageId === 'refused';
    const properties = { contentType: 'text/plain', correlationId: 'c', headers: { deep: { list: [1, 'a'] } } };
    await box.send('{"secret', { ...properties, expiration: 60_000, CC: box.queue });
    await box.send('"secret"');
    await box.send('"secret"', { messageId: 'refused' });
    await box.send('{}', { messageId: 'good', type: 'won', appId: 'crm' });
    await until(() => inbox.lines.length === 3 && inbox.messages.length === 1);
    await consumer.stop();
    const kept = await setAside(3);
    expect(kept.map(({ content }) => content.toString())).toEqual(['{"secret', '"secret"', '"secret"']);
    expect(kept[0]!.properties).toMatchObject({ ...properties, deliveryMode: 2, expiration: undefined });
    expect(kept[0]!.properties.headers).toMatchObject({
      'x-event-forge-exchange': box.exchange,
      'x-event-forge-routing-key': 'legacy.event',
      'x-event-forge-expiration': '60000',
    });
    const reasons = kept.map((it) => it.properties.headers!['x-event-forge-reason']);
    expect(reasons.join()).toMatch(/not valid JSON.*plainJson\.messageId.*too large/);
    expect(inbox.lines.join()).toMatch(/^(?!.*secret).*unreadable/);
    expect(inbox.messages).toMatchObject([{ messageId: 'good', eventType: 'won', source: 'crm' }]);
    expect(await box.depth()).toBe(0);
  });

  test('a delivery moved back from the side queue is read as it was first sent', async () => {
    let isMended = false;
    const { inbox } = await start({
      plainJson: { messageId: () => (isMended ? '1' : (JSON.parse('secret') as string)) },
    });
    await box.send('{}');
    const { content, properties } = (await setAside(1))[0]!;
    isMended = true;
    await box.plain(async (channel) => channel.sendToQueue(box.queue, content, properties));
    await until(() => inbox.messages.length === 1);
    expect(inbox.messages[0]).toMatchObject({ eventType: 'legacy.event', source: box.exchange });
    expect(inbox.messages[0]!.metadata).toEqual({});
    expect(inbox.lines.join()).toMatch(/^(?!.*secret).*plainJson\.messageId threw/);
  });

  test('a delivery is kept even if its headers leave no room and the side queue was deleted', async () => {
    const { inbox } = await start();
    await box.plain((channel) => channel.deleteQueue(box.unreadableQueue));
    const headers = { large: 'x'.repeat(65_450) };
    await box.send('nonsense', { headers });
    await until(() => inbox.lines.some((line) => line.includes('was set aside')));
    const wrapped = JSON.parse((await setAside(1))[0]!.content.toString());
    expect(wrapped).toEqual({ properties: { headers }, bodyBase64: btoa('nonsense') });
  });

  test.each([
    ['are nested very deeply', { deep: range(12_000).reduce<unknown>((inner) => [inner], 0) }],
    ['forge an origin that leaves no room', { 'x-event-forge-exchange': 'x'.repeat(65_450) }],
  ])('a delivery is kept, and holds up no other, if its headers %s', async (_, headers) => {
    await start();
    await box.send('nonsense', { headers });
    await box.send('more nonsense');
    const [kept] = await setAside(2);
    expect(kept!.content.toString()).toMatch(new RegExp(`^nonsense$|"${btoa('nonsense')}"`));
  });

  test('a queue that it declares with a maximum length refuses new messages rather than drop old ones', async () => {
    const { consumer } = await start({ queueArguments: { 'x-max-length': 1 } });
    await consumer.stop();
    const publisher = box.publisher();
    const confirmed: string[] = [];
    // A quorum queue takes a few more than its limit.
    await until(async () => {
      const message = outboxMessage();
      const [outcome] = await publisher.publishBatch([message]);
      if (outcome!.status === 'fulfilled') confirmed.push(message.id);
      return outcome!.status === 'rejected';
    });
    expect(confirmed.length).toBeGreaterThan(0);
    expect(await box.takeIds()).toEqual(confirmed);
  });

  test('while the store fails nothing is acknowledged, and the messages come again in order', async () => {
    const { consumer, inbox } = await start({ batchSize: 5 });
    inbox.beforeWrite = () => Promise.reject(new Error('store down'));
    await publish(numbers(20));
    await until(() => inbox.batches.length >= 3);
    await consumer.stop();
    expect(inbox.batches.every(([first]) => first!.messageId === '0')).toBe(true);
    expect(await box.depth()).toBe(20);
    inbox.beforeWrite = () => {};
    consumer.start(inbox);
    await until(() => inbox.messages.length === 20);
    expect(inbox.ids).toEqual(numbers(20));
  });

  test('stop acknowledges the write in progress and leaves the rest', async () => {
    const { consumer, inbox } = await start({ batchSize: 1 });
    const release = inbox.hold();
    await publish(numbers(5));
    await until(() => inbox.batches.length === 1);
    const stopped = consumer.stop();
    release();
    await stopped;
    expect([consumer.isConnected(), await box.takeIds()]).toEqual([false, ['1', '2', '3', '4']]);
  });

  test.each(['classic', 'quorum'] as const)(
    'a %s queue keeps order when its active replica is killed',
    async (queueType) => {
      const options = { queueType, batchSize: 7, prefetch: 30 };
      const replica = await startReplica({ ...options, commits: 3 });
      const inbox = new RecordingInbox();
      const standbys = [await start(options, inbox), await start(options, inbox)];
      await publish(numbers(200));
      await replica.waitForLine('stuck');
      expect(inbox.batches).toEqual([]);
      inbox.beforeWrite = () => void (inbox.batches.length === 5 && standbys[0]!.consumer.stop());
      await replica.kill();
      await until(() => inbox.ids.includes('199'));
      const stored = replica.lines.filter((line) => line.startsWith('stored')).map((line) => line.split(' ')[1]);
      expect([...new Set([...stored, ...inbox.ids])]).toEqual(numbers(200));
    },
  );

  test('it starts while the broker is away, and a cut connection never makes two writes overlap', async () => {
    const proxy = await box.proxy();
    proxy.refuse();
    const { consumer, inbox } = box.start({ url: proxy.url, batchSize: 3 });
    await until(() => inbox.lines.length > 0);
    expect(consumer.isConnected()).toBe(false);
    proxy.restore();
    await until(() => consumer.isConnected());
    const release = inbox.hold();
    await publish(numbers(10));
    await until(() => inbox.batches.length === 1);
    proxy.cut();
    await until(async () => !consumer.isConnected() && (await box.depth()) === 10);
    expect(inbox.batches).toHaveLength(1);
    release();
    await until(() => inbox.messages.length === 10);
    expect(inbox.ids).toEqual(numbers(10));
  });

  test('it replaces a connection that has gone silent', async () => {
    const proxy = await box.proxy();
    const { consumer, inbox } = await start({ url: `${proxy.url}?heartbeat=1`, timeoutMs: 1000 });
    proxy.blackHole();
    await until(() => proxy.totalConnections > 1);
    expect(consumer.isConnected()).toBe(false);
    proxy.restore();
    await publish(['1']);
    await until(() => inbox.messages.length === 1);
  });

  test('it declares its queue again after the broker cancelled it', async () => {
    const { consumer, inbox } = await start();
    await box.plain((channel) => channel.deleteQueue(box.queue));
    await until(() => inbox.lines.join().includes('cancelled') && consumer.isConnected());
    await publish(['1']);
    await until(() => inbox.messages.length === 1);
  });

  test('a queue that would not keep order is refused with the cause, unless it is taken as it is', async () => {
    await box.bind();
    const { consumer, inbox } = box.start();
    await until(() => inbox.lines.length > 0);
    expect(inbox.lines[0]).toMatch(/Make the options match.*x-single-active-consumer/);
    expect(consumer.isConnected()).toBe(false);
    await start({ declare: false, bindings: undefined });
  });

  test('a process ends by itself after closing, with a silent broker and a write that hangs', async () => {
    const proxy = await box.proxy();
    const replica = await startReplica({ url: proxy.url, timeoutMs: 1000, commits: 0 });
    await publish(['1']);
    await replica.waitForLine('stuck');
    proxy.blackHole();
    expect(await replica.kill('SIGTERM')).toEqual({ code: 0, signal: null });
  });
});
