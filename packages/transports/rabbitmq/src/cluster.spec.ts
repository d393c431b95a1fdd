import { afterAll, afterEach, beforeAll, expect, test } from '@jest/globals';
import {
  describeWithRabbitMQCluster,
  startRabbitMQCluster,
  until,
  type RabbitMQCluster,
} from '../../../../libs/test-support/src/index.js';
import { outboxMessage } from '../../../kit/test/transport.fixture.js';
import { range, Sandbox } from '../test/broker.fixture.js';
import { startServices } from '../test/service.fixture.js';
import type { RabbitMQConsumerOptions } from './index.js';

const SLOW = 180_000;
const PATIENT = { timeoutMs: 90_000 };

describeWithRabbitMQCluster('a RabbitMQ cluster of three nodes', () => {
  let cluster: RabbitMQCluster;
  let isNodeDown = false;
  const doomedNode = () => cluster.nodes[2];
  // Registered first, so that the node is back before the sandboxes delete their queues.
  afterEach(() => restartNode(), SLOW);
  const billing = new Sandbox(() => cluster.nodes[0].url);
  const shipping = new Sandbox(() => cluster.nodes[0].url);
  const orders = (count: number) => range(count).map((n) => ({ eventType: 'order.placed', payload: n, key: `k${n}` }));

  beforeAll(async () => {
    cluster = await startRabbitMQCluster();
  }, SLOW);
  afterAll(() => cluster.stop());

  async function killNode() {
    isNodeDown = true;
    await doomedNode().kill();
  }

  async function restartNode() {
    if (isNodeDown) await doomedNode().restart();
    isNodeDown = false;
  }

  async function subscribe(box: Sandbox, options: Partial<RabbitMQConsumerOptions> = {}) {
    const started = box.start({ exchange: billing.exchange, bindings: ['order.*'], ...options });
    await until(() => started.consumer.isConnected(), PATIENT);
    return started;
  }

  /** A queue, or its leader, is put on the node through which it is declared. */
  async function declareOnDoomedNode(box: Sandbox, options: Partial<RabbitMQConsumerOptions> = {}) {
    const { consumer } = await subscribe(box, { ...options, url: doomedNode().url });
    await consumer.stop();
  }

  test(
    'by default both services get every message in order, although the node of one queue and its consumer dies',
    async () => {
      const active = await subscribe(shipping, { url: doomedNode().url, prefetch: 10 });
      active.inbox.beforeWrite = () => Promise.reject(new Error('store down'));
      const services = [await subscribe(billing), await subscribe(shipping, { prefetch: 10 })];
      const { startOutbox } = await startServices(billing);
      const { outbox, write } = await startOutbox(billing.publisher(), { maxRetries: 0 });
      const ofOneKey = orders(25).map((order) => ({ ...order, key: 'k' }));
      const before = await write(ofOneKey);
      await until(() => services[0]!.inbox.ids.length === 25 && active.inbox.batches.length > 0);
      await killNode();
      const ids = [...before, ...(await write(ofOneKey))].map(({ id }) => id);
      await until(() => services.every(({ inbox }) => inbox.ids.length === 50), { timeoutMs: 45_000 });
      expect(services.map(({ inbox }) => inbox.ids)).toEqual([ids, ids]);
      expect(await outbox.deadLetters.count()).toBe(0);
    },
    SLOW,
  );

  test(
    'a classic queue whose node is down is an outage that uses no attempt, repeats little and delays no other route',
    async () => {
      await declareOnDoomedNode(shipping, { queueType: 'classic' });
      const healthy = await subscribe(billing, { bindings: ['order.*', 'invoice.*'] });
      const { startOutbox, lines } = await startServices(billing);
      const { outbox, write } = await startOutbox(billing.publisher(), { maxRetries: 0 });
      let deferrals = 0;
      outbox.events$.subscribe(({ type }) => (deferrals += Number(type === 'deferred')));
      await killNode();
      await write(orders(25));
      await until(async () => deferrals >= 25 * 4 || (await outbox.deadLetters.count()) > 0);
      expect(await outbox.deadLetters.count()).toBe(0);
      expect(outbox.pollingStatus().unavailable).toEqual(['default']);
      expect(lines.join()).toMatch(/is unavailable.*nacked.*order\.placed/);
      const [invoice] = await write([{ eventType: 'invoice.sent', payload: 0 }]);
      await until(() => healthy.inbox.ids.includes(invoice!.id));
      expect(healthy.inbox.batches.flat().length).toBeLessThan(40);

      await restartNode();
      const { inbox } = await subscribe(shipping);
      await until(() => inbox.ids.length === 25, PATIENT);
      expect(await outbox.deadLetters.count()).toBe(0);
      expect(inbox.lines.join()).toMatch(/is a classic queue/);
    },
    SLOW,
  );

  test(
    'a classic side queue whose node is down holds up only what has to be set aside',
    async () => {
      await declareOnDoomedNode(shipping, { queueType: 'classic', bindings: [] });
      await killNode();
      const options = { unreadableQueue: shipping.unreadableQueue, bindings: ['#'], timeoutMs: 4000 };
      const { consumer, inbox } = billing.start(options);
      await until(() => consumer.isConnected());
      await billing.send('nonsense');
      await billing.publisher().publish(outboxMessage({ id: 'good' }));
      await until(() => inbox.ids.includes('good') && inbox.lines.join().includes('could not be set aside'));
      await restartNode();
      await until(() => inbox.lines.join().includes('was set aside'), PATIENT);
    },
    SLOW,
  );

  test.each([
    ['the queue', 'queue'],
    ['the side queue', 'unreadableQueue'],
  ] as const)('%s keeps a message that is delivered more than 20 times', async (_, name) => {
    await (await subscribe(billing)).consumer.stop();
    await billing.plain(async (channel) => {
      channel.sendToQueue(billing[name], Buffer.from('{}'));
      let deliveries = 0;
      await channel.consume(billing[name], (delivery) => ++deliveries < 30 && channel.nack(delivery!));
      await until(() => deliveries === 30, { timeoutMs: 5000 });
    });
    expect(await until(() => billing.depth(billing[name]))).toBe(1);
  });
});
