import { afterAll, beforeAll, expect, test } from '@jest/globals';
import {
  describeWithPrivateRabbitMQ,
  startRabbitMQ,
  until,
  type PrivateRabbitMQ,
} from '../../../../libs/test-support/src/index.js';
import { DestinationUnavailableError, PermanentError } from '../../../core/src/index.js';
import { attachStoredPayload } from '../../../core/src/internal.js';
import { outboxMessage } from '../../../kit/test/transport.fixture.js';
import { failuresOf, range, Sandbox } from '../test/broker.fixture.js';
import { startServices } from '../test/service.fixture.js';

const SLOW = 120_000;
// The default max_message_size is 128 MiB before RabbitMQ 4.0, and less since.
const TOO_LARGE = 2 ** 27 + 1;

describeWithPrivateRabbitMQ('a broker in trouble', () => {
  let broker: PrivateRabbitMQ;
  const box = new Sandbox(() => broker.url);

  beforeAll(async () => {
    broker = await startRabbitMQ();
  }, SLOW);
  afterAll(() => broker.stop());

  test(
    'a message larger than the broker allows fails alone and for good',
    async () => {
      await box.bind();
      const good = range(100).map(() => outboxMessage());
      const huge = outboxMessage();
      attachStoredPayload(huge, { contentType: 'application/octet-stream', body: Buffer.alloc(TOO_LARGE) });
      const failures = failuresOf(await box.publisher({ timeoutMs: SLOW }).publishBatch(good.toSpliced(50, 0, huge)));
      expect([...failures.keys()]).toEqual([50]);
      expect(failures.get(50)).toBeInstanceOf(PermanentError);
      expect(failures.get(50)!.message).toMatch(/134217729 bytes .* max_message_size/);
      expect(new Set(await box.takeIds())).toEqual(new Set(good.map(({ id }) => id)));
    },
    SLOW,
  );

  test(
    'a memory alarm pauses publishing, but not consuming or closing',
    async () => {
      const proxy = await box.proxy();
      const [publisher, closing] = [box.publisher({ url: proxy.url, timeoutMs: 1000 }), box.publisher()];
      const { consumer, inbox } = box.start({ prefetch: 2 });
      await until(() => consumer.isConnected());
      await consumer.stop();
      await box.send('nonsense');
      await publisher.publishBatch(range(5).map(() => outboxMessage()));
      await closing.connect();

      await broker.raiseMemoryAlarm();
      const [held, abandoned] = [outboxMessage(), closing.publishBatch([outboxMessage()])];
      await expect(publisher.publish(held)).rejects.toThrow(DestinationUnavailableError);
      await expect(publisher.publish(held)).rejects.toThrow(/blocked publishers \(low on memory\)/);
      expect(proxy.totalConnections).toBe(1);
      await closing.close();
      expect(failuresOf(await abandoned).get(0)).toBeInstanceOf(DestinationUnavailableError);
      consumer.start(inbox);
      await until(() => inbox.messages.length === 5);
      await until(() => proxy.connections === 0, { what: 'the blocked connection to be given up', timeoutMs: 20_000 });

      await broker.clearMemoryAlarm();
      await until(async () => failuresOf(await publisher.publishBatch([held])).size === 0);
      await until(async () => inbox.ids.includes(held.id) && (await box.depth(box.unreadableQueue)) > 0);
    },
    SLOW,
  );

  test(
    'what was confirmed survives a SIGKILL of the broker, and both sides come back',
    async () => {
      const publisher = box.publisher();
      const { consumer, inbox } = box.start();
      await until(() => consumer.isConnected());
      inbox.beforeWrite = () => Promise.reject(new Error('store down'));
      const ids = range(50).map(String);
      expect(failuresOf(await publisher.publishBatch(ids.map((id) => outboxMessage({ id })))).size).toBe(0);
      await broker.kill();
      await expect(publisher.publish(outboxMessage())).rejects.toThrow(DestinationUnavailableError);
      await until(() => !consumer.isConnected());
      inbox.beforeWrite = () => {};
      await broker.restart();
      // A broker killed moments after a declaration can forget it; the consumer makes it again.
      await until(() => consumer.isConnected());
      await publisher.publish(outboxMessage({ id: 'last' }));
      await until(() => inbox.ids.includes('last'), { timeoutMs: 30_000 });
      expect(inbox.ids).toEqual([...ids, 'last']);
    },
    SLOW,
  );

  test(
    'an outbox loses nothing and makes no dead letter through an alarm and a restart',
    async () => {
      const { startOutbox, startInbox, handled, lines } = await startServices(box);
      const consumer = box.consumer();
      await startInbox(consumer);
      await until(() => consumer.isConnected());
      const { outbox, write } = await startOutbox(box.publisher({ timeoutMs: 1000 }), { maxRetries: 0 });
      await broker.raiseMemoryAlarm();
      await write(range(100).map((payload) => ({ eventType: 'order.placed', payload, key: 'k' })));
      await until(() => lines.some((line) => line.includes('low on memory')));
      await broker.restart();
      await until(() => handled.length >= 100, { timeoutMs: 60_000 });
      expect([handled.map(({ payload }) => payload), await outbox.deadLetters.count()]).toEqual([range(100), 0]);
    },
    SLOW,
  );
});
