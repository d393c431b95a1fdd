import { expect, test } from '@jest/globals';
import { HTTP, type CloudEvent } from 'cloudevents';
import { describeWithRabbitMQ, rabbitMQUrl, until } from '../../../../../libs/test-support/src/index.js';
import { DestinationUnavailableError, EventForgeError, PermanentError } from '../../../../core/src/index.js';
import { attachStoredPayload, errorLine } from '../../../../core/src/internal.js';
import { outboxMessage } from '../../../../kit/test/transport.fixture.js';
import { failuresOf, range, Sandbox } from '../../test/broker.fixture.js';

describeWithRabbitMQ('RabbitMQPublisher', () => {
  const box = new Sandbox();
  const many = (count: number) => range(count).map(() => outboxMessage());
  const idsOf = (messages: { id: string }[]) => messages.map(({ id }) => id);

  test('sends a persistent CloudEvent that the SDK reads', async () => {
    await box.bind('order.placed');
    const message = outboxMessage({ key: 'order:7', aggregateType: 'order', aggregateId: '7', metadata: { a: 'b' } });
    await box.publisher({ source: '/shop' }).publish(message);
    const { properties, content } = (await box.take())[0]!;
    expect(properties).toMatchObject({ deliveryMode: 2, messageId: message.id, headers: { a: 'b' } });
    // The SDK has no AMQP binding, and its HTTP binding differs only in the prefix.
    const headers = Object.entries(properties.headers!).map(([name, it]) => [name.replace('cloudEvents_', 'ce-'), it]);
    const event = HTTP.toEvent({
      headers: { ...Object.fromEntries(headers), 'content-type': properties.contentType },
      body: content.toString(),
    }) as CloudEvent;
    expect(event.validate()).toBe(true);
    expect(event).toMatchObject({
      specversion: '1.0',
      id: message.id,
      source: '/shop',
      type: 'order.placed',
      time: message.createdAt.toISOString(),
      partitionkey: 'order:7',
      aggregatetype: 'order',
      aggregateid: '7',
      data: { cents: 500 },
    });
  });

  test('passes the stored bytes through', async () => {
    await box.bind();
    const [message, body] = [outboxMessage(), Buffer.from('{ "n": 9007199254740993, "x": 1.10 }')];
    attachStoredPayload(message, { contentType: 'application/json', body });
    await box.publisher().publish(message);
    expect((await box.take())[0]!.content).toEqual(body);
  });

  test('metadata forges no attribute and no header that the broker acts on', async () => {
    await box.bind();
    const names = ['CC', 'BCC', 'cloudEvents_id', 'cloudEvents:id', 'CLOUDEVENTS_subject', 'x-delay', 'x-death'];
    const message = outboxMessage({ metadata: Object.fromEntries(names.map((name) => [name, 'forged'])) });
    await box.publisher().publish(message);
    expect(Object.values((await box.take())[0]!.properties.headers!)).not.toContain('forged');
  });

  test('declares a missing exchange unless told not to, and leaves an existing one as it is', async () => {
    await expect(box.publisher({ declare: false }).publish(outboxMessage())).rejects.toThrow(/does not exist/);
    await box.publisher().connect();
    await box.plain((channel) => channel.checkExchange(box.exchange));
    await box.bind();
    await box.plain((channel) => channel.assertExchange(box.otherExchange, 'fanout'));
    await box.publisher({ exchange: box.otherExchange }).connect();
  });

  test('declares its exchange again when it was deleted', async () => {
    const publisher = box.publisher();
    await publisher.connect();
    await box.plain((channel) => channel.deleteExchange(box.exchange));
    await expect(publisher.publish(outboxMessage())).rejects.toThrow(/no queue is bound/);
  });

  test('an event type that nobody subscribes to fails with advice, unless allowUnroutable names it', async () => {
    await box.bind('order.placed');
    const messages = ['audit.seen', 'order.placed', 'order.shipped'].map((eventType) => outboxMessage({ eventType }));
    await expect(box.publisher({ allowUnroutable: [] }).publish(messages[0]!)).rejects.toThrow(
      /no queue is bound.*allowUnroutable/,
    );

    const outcomes = await box.publisher({ allowUnroutable: ['audit.*', 'order.placed'] }).publishBatch(messages);
    expect([[...failuresOf(outcomes).keys()], await box.depth()]).toEqual([[2], 1]);
  });

  test('allowUnroutable does not hide a missing exchange', async () => {
    const publisher = box.publisher({ declare: false, allowUnroutable: '*' });
    await expect(publisher.publish(outboxMessage())).rejects.toThrow(/does not exist/);
  });

  test('functions choose the exchange and routing key, and one that throws fails its message alone', async () => {
    await box.bind('none');
    const publisher = box.publisher({
      exchangeFor: () => '',
      routingKey: ({ key }) => key ?? (JSON.parse('no route') as string),
    });
    const outcomes = await publisher.publishBatch([outboxMessage(), outboxMessage({ key: box.queue })]);
    expect([[...failuresOf(outcomes).keys()], await box.depth()]).toEqual([[0], 1]);
  });

  test('only unbound messages of a batch fail, and they arrive once a binding exists', async () => {
    await box.bind('bound');
    const publisher = box.publisher();
    const messages = range(40).map((n) => outboxMessage({ eventType: n % 2 ? 'unbound' : 'bound' }));
    const failures = failuresOf(await publisher.publishBatch(messages));
    expect([...failures.keys()]).toEqual(range(40).filter((n) => n % 2));
    expect(failures.get(1)).not.toBeInstanceOf(EventForgeError);
    expect(failures.get(1)!.message).toContain(`exchange "${box.exchange}" with routing key "unbound"`);
    await box.bind('unbound');
    expect(failuresOf(await publisher.publishBatch(messages.filter((_, n) => n % 2))).size).toBe(0);
    expect((await box.takeIds()).sort()).toEqual(idsOf(messages).sort());
  });

  test('a nacked message fails alone, as an outage', async () => {
    await box.bind('#', { maxLength: 2, overflow: 'reject-publish' });
    const failures = failuresOf(await box.publisher().publishBatch(many(3)));
    expect([...failures.keys()]).toEqual([2]);
    expect(failures.get(2)).toBeInstanceOf(DestinationUnavailableError);
    expect(failures.get(2)!.message).toMatch(/nacked .*event-forge-test.*order\.placed/);
  });

  test('a message to a missing exchange fails alone, and its 100 neighbours arrive once', async () => {
    await box.bind();
    const good = many(100);
    const publisher = box.publisher({ exchangeFor: ({ key }) => key ?? undefined });
    const outcomes = await publisher.publishBatch(good.toSpliced(50, 0, outboxMessage({ key: box.otherExchange })));
    expect([...failuresOf(outcomes).keys()]).toEqual([50]);
    expect(failuresOf(outcomes).get(50)!.message).toContain(box.otherExchange);
    expect(await box.takeIds()).toEqual(idsOf(good));
  });

  test('a message that closes the channel fails alone, also with other batches queued behind it', async () => {
    await box.bind();
    await box.plain((channel) => channel.assertExchange(box.otherExchange, 'topic', { internal: true }));
    const publisher = box.publisher({ exchangeFor: ({ key }) => key ?? undefined });
    const forbidden = outboxMessage({ key: box.otherExchange });
    expect(await publisher.publish(forbidden).catch(errorLine)).toMatch(/ACCESS_REFUSED.*internal exchange/);
    const [small, large] = [many(20), range(30).map(() => outboxMessage({ payload: Buffer.alloc(500_000) }))];
    const [first, second] = await Promise.all([
      publisher.publishBatch(small.toSpliced(10, 0, forbidden)),
      publisher.publishBatch(large),
    ]);
    expect([[...failuresOf(first).keys()], failuresOf(second).size]).toEqual([[10], 0]);
    expect(failuresOf(first).get(10)).not.toBeInstanceOf(EventForgeError);
    expect(new Set(await box.takeIds())).toEqual(new Set(idsOf([...small, ...large])));
  });

  test.each([
    ['headers over the frame size', '?frameMax=8192', { metadata: { a: 'x'.repeat(9000) } }, /bytes of headers/],
    ['a routing key over 255 bytes', '', { eventType: 'é'.repeat(128) }, /routing key is longer than 255 bytes/],
  ])('a message with %s fails alone and for good', async (_, query, fields, problem) => {
    await box.bind();
    const messages = [outboxMessage(), outboxMessage(fields), outboxMessage()];
    const failures = failuresOf(await box.publisher({ url: rabbitMQUrl() + query }).publishBatch(messages));
    expect([[...failures.keys()], await box.depth()]).toEqual([[1], 2]);
    expect(failures.get(1)).toBeInstanceOf(PermanentError);
    expect(failures.get(1)!.message).toMatch(problem);
  });

  test('large headers fit, whatever frame size the driver would ask for', async () => {
    await box.bind();
    await box.publisher().publish(outboxMessage({ metadata: { a: 'x'.repeat(60_000) } }));
    expect(await box.depth()).toBe(1);
  });

  test('connects on first use, and carries more than its buffer holds on that one connection', async () => {
    await box.bind();
    const proxy = await box.proxy();
    const publisher = box.publisher({ url: proxy.url });
    expect(await box.depth()).toBe(0);
    expect(proxy.totalConnections).toBe(0);
    const batches = await Promise.all(range(3).map(() => publisher.publishBatch(many(1000))));
    expect([failuresOf(batches.flat()).size, await box.depth(), proxy.totalConnections]).toEqual([0, 3000, 1]);
  });

  test('a wrong password is an outage that does not show it', async () => {
    const url = Object.assign(new URL(rabbitMQUrl()), { username: 'nobody', password: 'hunter2' }).href;
    const error = failuresOf(await box.publisher({ url }).publishBatch(many(1))).get(0)!;
    expect(error).toBeInstanceOf(DestinationUnavailableError);
    expect(error.message).toMatch(/^(?!.*hunter2).*ACCESS.REFUSED/);
  });

  test('a silent broker is an outage, before or after the handshake, and the connection is replaced', async () => {
    await box.bind();
    const proxy = await box.proxy();
    const publisher = box.publisher({ url: proxy.url, timeoutMs: 1000 });
    await publisher.connect();
    proxy.blackHole();
    await expect(publisher.publish(outboxMessage())).rejects.toThrow(DestinationUnavailableError);
    await expect(publisher.publish(outboxMessage())).rejects.toThrow(/did not answer within 1000 ms/);
    await until(() => proxy.connections === 0);
    proxy.restore();
    await publisher.publish(outboxMessage());
    expect(proxy.totalConnections).toBe(3);
  });

  test('an abort ends the call, and what was waiting for a connection is never sent', async () => {
    await box.bind();
    const proxy = await box.proxy();
    const publisher = box.publisher({ url: proxy.url });
    const abort = new AbortController();
    proxy.blackHole();
    const publishing = publisher.publish(outboxMessage(), { attempt: 1, signal: abort.signal });
    abort.abort(new Error('lease lost'));
    await expect(publishing).rejects.toThrow('lease lost');
    proxy.restore();
    const later = outboxMessage();
    await publisher.publish(later);
    expect(await box.takeIds()).toEqual([later.id]);
  });

  test('close ends a silent connection and its publishes, and only connect reopens it', async () => {
    await box.bind();
    const proxy = await box.proxy();
    const publisher = box.publisher({ url: proxy.url, timeoutMs: 600_000 });
    await publisher.connect();
    proxy.blackHole();
    const publishing = publisher.publishBatch(many(1));
    await publisher.close();
    expect(failuresOf(await publishing).get(0)).toBeInstanceOf(DestinationUnavailableError);
    await until(() => proxy.connections === 0);
    proxy.restore();
    await expect(publisher.publish(outboxMessage())).rejects.toThrow(/publisher is closed/);
    await publisher.connect();
    await publisher.publish(outboxMessage());
  });
});
