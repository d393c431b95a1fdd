// The tests that every transport built on a `Link` has to pass.
import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { startFaultProxy, until } from '../../../libs/test-support/src/index.js';
import type { PrivateBroker } from '../../../libs/test-support/src/private-brokers.js';
import { DestinationUnavailableError, type CloudEventReaders } from '../../core/src/index.js';
import { startServices } from '../../transports/rabbitmq/test/service.fixture.js';
import type { LinkedPublisher } from '../src/transport/linked-publisher.js';
import type { ReconnectingConsumer } from '../src/transport/reconnecting-consumer.js';
import { encoded, expectEncoded } from './round-trip.fixture.js';
import { outboxMessage, RecordingInbox } from './transport.fixture.js';

export const range = (length: number) => Array.from({ length }, (_, index) => index);

/** Provides one server for the file and a unique name for each test, and stops whatever a test started. */
export class BrokerBox {
  server!: PrivateBroker;
  name = '';
  private readonly cleanups: (() => unknown)[] = [];

  constructor(start: () => Promise<PrivateBroker>) {
    beforeAll(async () => void (this.server = await start()));
    beforeEach(() => void (this.name = `test-${randomUUID()}`));
    afterEach(async () => {
      for (const cleanup of this.cleanups.splice(0).reverse()) await cleanup();
    });
    afterAll(() => this.server.stop());
  }

  defer(cleanup: () => unknown) {
    this.cleanups.push(cleanup);
  }

  own<Client extends { close(): unknown }>(client: Client) {
    this.defer(() => client.close());
    return client;
  }

  async proxy() {
    return this.own(await startFaultProxy(this.server.url));
  }

  /** The part of a publisher's harness that breaks its network. */
  async outage() {
    const proxy = await this.proxy();
    return { url: proxy.url, outage: { cut: () => proxy.refuse(), restore: () => proxy.restore() } };
  }

  async run(consumer: ReconnectingConsumer, inbox = new RecordingInbox()) {
    consumer.start(inbox);
    this.defer(() => consumer.stop());
    await until(() => consumer.isConnected(), { what: 'the consumer to connect' }).catch(() => {
      throw new Error(inbox.lines.join('\n'));
    });
    return inbox;
  }
}

interface Options {
  url?: string;
  timeoutMs?: number;
}

export function testSilence(
  box: BrokerBox,
  publisher: (options: Options) => LinkedPublisher,
  count: () => Promise<number>,
) {
  test('a broker that accepts and stays silent is an outage, and leaves no connection', async () => {
    const proxy = await box.proxy();
    proxy.blackHole();
    await expect(publisher({ url: proxy.url, timeoutMs: 100 }).connect()).rejects.toThrow(DestinationUnavailableError);
    proxy.restore();
    await until(() => proxy.totalConnections > 0 && proxy.connections === 0);
  });

  test('a message that failed in an outage is not sent when the broker is back', async () => {
    const proxy = await box.proxy();
    const sender = publisher({ url: proxy.url });
    await sender.connect();
    proxy.refuse();
    for (let left = 2; left > 0; left--)
      await expect(sender.publish(outboxMessage())).rejects.toThrow(DestinationUnavailableError);
    proxy.restore();
    await sender.publish(outboxMessage());
    expect(await count()).toBe(1);
  });

  test('an attempt that is given up ends at once, and its connection is replaced', async () => {
    const proxy = await box.proxy();
    const sender = publisher({ url: proxy.url, timeoutMs: 3_600_000 });
    await sender.connect();
    proxy.forget();
    const attempt = sender.publish(outboxMessage(), { attempt: 1, signal: AbortSignal.timeout(20) });
    await expect(attempt).rejects.toMatchObject({ name: 'TimeoutError' });
    await sender.publish(outboxMessage());
    expect([await count(), proxy.totalConnections]).toEqual([1, 2]);
  });
}

export interface Transport {
  publisher(options?: Options): LinkedPublisher;
  /** Makes a consumer whose deliveries go to another replica soon after it stops answering. */
  consumer(
    options?: Options & { batchSize?: number; prefetch?: number; cloudEvents?: CloudEventReaders },
  ): ReconnectingConsumer;
  unacknowledged(): Promise<number>;
  /** Deletes the stream, with its consumers. */
  remove(): Promise<unknown>;
}

export function testConsumer(box: BrokerBox, transport: Transport) {
  const send = async (numbers: number[]) => {
    const publisher = transport.publisher();
    for (const n of numbers) await publisher.publish(outboxMessage({ id: `${n}`, key: 'k' }));
  };
  const settled = () => until(async () => (await transport.unacknowledged()) === 0);

  test('handlers get what an outbox wrote, once and in key order, while two replicas lose connections', async () => {
    const { startOutbox, startInbox, handled } = await startServices(box as never);
    const proxy = await box.proxy();
    for (let left = 2; left > 0; left--) await startInbox(transport.consumer({ url: proxy.url }));
    const { write } = await startOutbox(transport.publisher({ url: proxy.url }), { maxRetries: 0 });
    const fields = { eventType: 'order placed', tenant: ' é\n', priority: -2, metadata: { note: 'é\n', tenant: 'a' } };
    const written = range(200).map((n) => ({ ...fields, payload: n, key: `k${n % 10}` }));
    await write(written);
    for (const count of [20, 100]) {
      await until(() => handled.length >= count, { intervalMs: 2 });
      proxy.cut();
    }
    await until(() => handled.length >= 200);
    const byKey = (a: { key: string | null }, b: { key: string | null }) => a.key!.localeCompare(b.key!);
    expect(handled.toSorted(byKey)).toMatchObject(written.toSorted(byKey));
    await write(encoded);
    await until(() => handled.length >= 202);
    expectEncoded(handled);
  });

  test('the option cloudEvents replaces the tenant that a message was sent with', async () => {
    await transport.publisher().publish(outboxMessage({ tenant: 'north', priority: 3 }));
    const cloudEvents: CloudEventReaders = { tenant: ({ tenant }) => `shop/${tenant}` };
    const inbox = await box.run(transport.consumer({ cloudEvents }));
    await until(() => inbox.messages.length === 1);
    expect(inbox.messages).toMatchObject([{ tenant: 'shop/north', priority: 3 }]);
  });

  test('nothing is acknowledged while the store fails, and it all comes again', async () => {
    const failing = new RecordingInbox();
    failing.beforeWrite = () => Promise.reject(new Error('The store is away.'));
    const first = transport.consumer();
    await send(range(3));
    await box.run(first, failing);
    await until(() => failing.batches.length >= 2);
    await first.stop();
    expect(await transport.unacknowledged()).toBe(3);
    const inbox = await box.run(transport.consumer());
    await settled();
    expect(inbox.ids).toEqual(['0', '1', '2']);
  });

  test('what a crashed replica held is written before anything later', async () => {
    const proxy = await box.proxy();
    const stuck = new RecordingInbox();
    const release = stuck.hold();
    await box.run(transport.consumer({ url: proxy.url }), stuck);
    box.defer(release);
    await send(range(5));
    await until(async () => (await transport.unacknowledged()) === 5);
    proxy.refuse();
    await send([5, 6, 7]);
    const inbox = await box.run(transport.consumer({ batchSize: 2 }));
    await until(() => inbox.ids.length === 8);
    expect(inbox.ids).toEqual(range(8).map(String));
    await settled();
  });

  test('one replica is active, and one that stands by takes over when it stops', async () => {
    const active = transport.consumer();
    const first = await box.run(active);
    await send([0]);
    await until(() => first.ids.length === 1);
    const second = await box.run(transport.consumer());
    await send(range(20).slice(1));
    await until(() => first.ids.length === 20);
    await active.stop();
    await send([20]);
    await until(() => second.ids.length > 0);
    expect([second.ids, second.lines]).toEqual([['20'], []]);
  });

  test('no more than prefetch are held while a write hangs', async () => {
    const inbox = new RecordingInbox();
    const release = inbox.hold();
    await send(range(10));
    await box.run(transport.consumer({ prefetch: 3 }), inbox);
    await until(async () => (await transport.unacknowledged()) === 3);
    release();
    await until(() => inbox.ids.length === 10);
    expect(inbox.ids).toEqual(range(10).map(String));
    expect(Math.max(...inbox.batches.map(({ length }) => length))).toBeLessThanOrEqual(3);
  });

  test('it recovers unaided from a silent connection, a restart of the server and the loss of its stream', async () => {
    const proxy = await box.proxy();
    const inbox = await box.run(transport.consumer({ url: proxy.url, timeoutMs: 250 }));
    const faults: (() => unknown)[] = [() => proxy.forget(), () => box.server.restart(), () => transport.remove()];
    for (const [n, fault] of faults.entries()) {
      await fault();
      await send([n]);
      await until(() => inbox.ids.length > n);
    }
    expect(inbox.ids).toEqual(['0', '1', '2']);
  });
}
