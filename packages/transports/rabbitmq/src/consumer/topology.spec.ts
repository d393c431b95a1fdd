import { expect, test } from '@jest/globals';
import { describeWithRabbitMQ, until } from '../../../../../libs/test-support/src/index.js';
import { outboxMessage } from '../../../../kit/test/transport.fixture.js';
import { Sandbox } from '../../test/broker.fixture.js';
import type { RabbitMQConsumerOptions } from '../index.js';

// The arguments with which the first release declares its queues.
const CLASSIC = { 'x-queue-type': 'classic' };
const QUORUM = { 'x-queue-type': 'quorum', 'x-delivery-limit': 2 ** 31 - 1 };
const SINGLE_CONSUMER = { 'x-single-active-consumer': true };

describeWithRabbitMQ("a consumer's queues", () => {
  const box = new Sandbox();

  /** The broker refuses this if the queue exists with other arguments. */
  const declare = (queue: string, args: object) =>
    box.plain((channel) => channel.assertQueue(queue, { arguments: args }));

  async function declareBoth(type: object, queueArguments: object = {}) {
    await declare(box.unreadableQueue, type);
    await declare(box.queue, { ...type, ...SINGLE_CONSUMER, ...queueArguments });
  }

  async function start(options?: Partial<RabbitMQConsumerOptions>) {
    const started = box.start(options);
    await until(() => started.consumer.isConnected());
    return started;
  }

  test("new ones are quorum queues, which the first release opens with queueType: 'quorum'", async () => {
    const { inbox } = await start();
    await declareBoth(QUORUM);
    expect(inbox.lines).toEqual([]);
  });

  test('classic ones keep their messages and their type, with one warning however often it connects', async () => {
    await declareBoth(CLASSIC);
    await box.publisher({ exchange: '', routingKey: () => box.queue }).publish(outboxMessage({ id: 'waiting' }));
    const { consumer, inbox } = await start();
    await until(() => inbox.ids.includes('waiting'));
    await consumer.stop();
    consumer.start(inbox);
    await until(() => consumer.isConnected());
    await declareBoth(CLASSIC);
    expect(inbox.lines).toEqual([expect.stringMatching(/is a classic queue.*one node/)]);
  });

  test('the deleted side queue of a classic queue comes back as the first release would declare it', async () => {
    await declare(box.queue, { ...CLASSIC, ...SINGLE_CONSUMER });
    const { inbox } = await start();
    await declareBoth(CLASSIC);
    await box.plain((channel) => channel.deleteQueue(box.unreadableQueue));
    await box.send('nonsense');
    await until(() => inbox.lines.join().includes('was set aside'));
    await declareBoth(CLASSIC);
  });

  test('a classic side queue is kept beside a new quorum queue', async () => {
    await declare(box.unreadableQueue, CLASSIC);
    const { inbox } = await start();
    await declare(box.queue, { ...QUORUM, ...SINGLE_CONSUMER });
    await box.send('nonsense');
    await until(() => inbox.lines.join().includes('was set aside'));
  });

  test.each([
    [{ 'x-max-priority': 5 }, /x-max-priority/],
    [{ 'x-queue-mode': 'lazy' }, /x-queue-mode/],
    // A quorum queue accepts this one, and then drops its oldest messages.
    [{ 'x-max-length': 5, 'x-overflow': 'reject-publish-dlx' }, /reject-publish-dlx/],
  ])('the arguments %j make a classic queue, and the warning says why', async (queueArguments, cause) => {
    const { inbox } = await start({ queueArguments });
    await declareBoth(CLASSIC, queueArguments);
    expect(inbox.lines).toEqual([expect.stringMatching(cause)]);
  });

  test('a type in queueArguments is honoured, also for a queue that the first release made of it', async () => {
    const queueArguments = { 'x-queue-type': 'quorum' };
    await declareBoth(CLASSIC, queueArguments);
    const { inbox } = await start({ queueArguments });
    expect(inbox.lines).toEqual([expect.stringMatching(/no delivery limit of its own/)]);
  });

  test.each([
    ['another type than was asked for', CLASSIC, { queueType: 'quorum' }, /inequivalent arg 'x-queue-type'/],
    ['classic with other arguments', CLASSIC, { queueArguments: { 'x-max-length': 5 } }, /arg 'x-max-length'/],
    ['a quorum queue with the default delivery limit', { 'x-queue-type': 'quorum' }, {}, /arg 'x-delivery-limit'/],
  ] as const)('a queue that is %s is refused with the real difference', async (_, type, options, difference) => {
    await declareBoth(type);
    const { consumer, inbox } = box.start(options);
    expect(await until(() => inbox.lines[0])).toMatch(difference);
    expect(consumer.isConnected()).toBe(false);
  });

  test.each<Record<string, string | number>>([
    { 'x-message-ttl': 60_000 },
    { 'x-expires': 60_000 },
    { 'x-delivery-limit': 5 },
    { 'x-overflow': 'drop-head', 'x-max-length': 5 },
  ])('the arguments %j, which drop messages, get a warning', async (queueArguments) => {
    const { inbox } = await start({ queueArguments });
    expect(inbox.lines).toEqual([expect.stringContaining(Object.keys(queueArguments)[0]!)]);
  });

  test('a queue that it does not declare gets a warning until its type is stated', async () => {
    await declareBoth(QUORUM);
    const [unstated, stated] = [await start({ declare: false }), await start({ declare: false, queueType: 'quorum' })];
    expect([unstated.inbox.lines, stated.inbox.lines]).toEqual([[expect.stringContaining('declare: false')], []]);
  });

  test('a message that nears the default delivery limit gets a warning', async () => {
    await declareBoth(QUORUM);
    await box.publisher({ exchange: '', routingKey: () => box.queue }).publish(outboxMessage());
    const { consumer, inbox } = box.start({ declare: false, queueType: 'quorum' });
    inbox.beforeWrite = () => Promise.reject(new Error('store down'));
    for (let deliveries = 0; deliveries < 11; deliveries++) {
      const writes = inbox.batches.length;
      consumer.start(inbox);
      await until(() => inbox.batches.length > writes);
      await consumer.stop();
    }
    expect(inbox.lines.filter((line) => line.includes('delivery limit'))).toHaveLength(1);
  });
});
