import { expect, test } from '@jest/globals';
import { describeWithRabbitMQ, until } from '../../../../../libs/test-support/src/index.js';
import type { OutboxMessage } from '../../../../core/src/index.js';
import { range, Sandbox } from '../../test/broker.fixture.js';
import { startServices } from '../../test/service.fixture.js';
import type { RabbitMQPublisherOptions } from '../index.js';

describeWithRabbitMQ('an outbox whose messages a full queue nacks', () => {
  const full = new Sandbox();
  const healthy = new Sandbox();
  const orders = (count: number) => range(count).map((n) => ({ eventType: 'order.placed', payload: n, key: `k${n}` }));

  async function start(limit: { maxLength: number } | { arguments: object }, options?: RabbitMQPublisherOptions) {
    await full.bind('order.#', { ...limit, overflow: 'reject-publish' });
    await healthy.bind();
    await full.plain((channel) => channel.bindQueue(healthy.queue, full.exchange, '#'));
    const { startOutbox, lines } = await startServices(full);
    const { outbox, write } = await startOutbox(full.publisher(options), { maxRetries: 0 });
    const counts = { deferred: 0, done: 0, dead: 0 };
    outbox.events$.subscribe(({ type }) => type in counts && counts[type as keyof typeof counts]++);
    const reach = async (type: 'deferred' | 'done', count: number) => {
      await until(() => counts[type] >= count || counts.dead > 0);
      expect(counts.dead).toBe(0);
    };
    return { outbox, write, lines, reach };
  }

  test('reports an outage, uses no attempt, lets other routes pass, and recovers', async () => {
    const { outbox, write, lines, reach } = await start({ maxLength: 50 });
    await write(orders(100));
    await reach('deferred', 200);
    expect(outbox.pollingStatus().unavailable).toEqual(['default']);
    await write([{ eventType: 'invoice.sent', payload: 0 }]);
    await reach('done', 51);
    expect(await healthy.depth()).toBeLessThan(110);
    const ids = await full.takeIds();
    await reach('done', 101);
    expect(new Set([...ids, ...(await full.takeIds())]).size).toBe(100);
    await until(() => outbox.pollingStatus().unavailable.length === 0);
    expect(lines).toEqual([expect.stringMatching(/is unavailable.*nacked.*order\.placed/)]);
  });

  test('does not send its whole backlog again each time that the queue has room for one', async () => {
    const { write, reach } = await start({ maxLength: 1 });
    await write(orders(100));
    for (const done of [1, 2, 3, 4]) {
      await reach('done', done);
      await full.plain((channel) => channel.get(full.queue, { noAck: true }));
    }
    expect(await healthy.depth()).toBeLessThan(130);
  });

  test('sends few duplicates even if each message has its own routing key', async () => {
    const routingKey = ({ key }: OutboxMessage) => `order.${key}`;
    const { write, reach } = await start({ maxLength: 0 }, { routingKey });
    await write(orders(50));
    await reach('deferred', 200);
    expect(await healthy.depth()).toBeLessThan(65);
  });

  test('delivers the others when one message is larger than the whole queue may be', async () => {
    const { write, reach } = await start({ arguments: { 'x-max-length-bytes': 1000 } });
    await write([{ eventType: 'order.placed', payload: 'x'.repeat(2000) }]);
    await reach('deferred', 2);
    await write(orders(20));
    await reach('done', 20);
    expect(await full.depth()).toBe(20);
  });
});
