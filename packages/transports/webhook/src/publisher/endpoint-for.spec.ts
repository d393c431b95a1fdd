import type { LookupAddress } from 'node:dns';
import { describe, expect, test } from '@jest/globals';
import { InMemoryOutboxRepository } from 'event-forge/testing';
import { of } from 'rxjs';
import { Webhook } from 'standardwebhooks';
import { until } from '../../../../../libs/test-support/src/index.js';
import { NO_TRANSACTION, OutboxService, PermanentError, type OutboxMessage } from '../../../../core/src/index.js';
import { outboxMessage } from '../../../../kit/test/transport.fixture.js';
import { newSecret, useWebhooks } from '../../test/server.fixture.js';
import { guardedLookup } from './addresses.js';

const { defer, serve, publisher } = useWebhooks();
const secret = newSecret();
const endpointFor = ({ metadata: { url } }: OutboxMessage) => (url === undefined ? undefined : { url, secret });
const to = (url: string, fields = {}) => outboxMessage({ metadata: { url }, ...fields });
const onLoopback = { endpointFor, allowPrivateAddresses: ['127.0.0.1'] };

describe('a URL that comes with the message', () => {
  test('may be given by an Observable', async () => {
    const { port, counts } = await serve();
    const lookUp = (message: OutboxMessage) => of(endpointFor(message));
    await publisher({ ...onLoopback, endpointFor: lookUp }).publish(to(`http://127.0.0.1:${port}/`));
    expect(counts.connections).toBe(1);
  });

  test.each(['127.0.0.1', 'localhost', '127.1', '2130706433', '0x7f.0.0.1', '0177.0.0.1', '[::ffff:127.0.0.1]'])(
    'is refused on loopback, spelt %s, before any connection is made',
    async (host) => {
      const { port, counts } = await serve();
      for (const scheme of ['http', 'https']) {
        const publishing = publisher({ endpointFor }).publish(to(`${scheme}://${host}:${port}/`));
        await expect(publishing).rejects.toThrow(PermanentError);
        await expect(publishing).rejects.toThrow(/not public.*allowPrivateAddresses/);
      }
      expect(counts.connections).toBe(0);
    },
  );

  test.each([true, false])('that is allowed resolves to the addresses that were checked (all: %s)', async (all) => {
    const checked: string[] = [];
    const lookup = guardedLookup((address) => checked.push(address) > 0);
    const found = await new Promise<string | LookupAddress[]>((resolve) => {
      lookup('localhost', { all, family: 4 }, (_, result) => {
        resolve(result);
      });
    });
    expect(checked).toContain('127.0.0.1');
    expect(typeof found === 'string' ? [found] : found.map(({ address }) => address)).toEqual(checked);
  });

  test("cannot borrow the open connection of the publisher's own url", async () => {
    const { port, requests } = await serve();
    const url = `http://127.0.0.1:${port}/`;
    const sender = publisher({ url, secret, endpointFor });
    await sender.publish(outboxMessage());
    await expect(sender.publish(to(url))).rejects.toThrow(/not public/);
    expect(requests).toHaveLength(1);
  });

  test("is reached where allowed, with its own secret and none of the publisher's headers", async () => {
    const { url, requests } = await serve();
    await publisher({ url, secret: newSecret(), headers: { authorization: 'x' }, ...onLoopback }).publish(to(url));
    const { headers, body } = requests[0]!;
    expect(new Webhook(secret).verify(body, headers)).toMatchObject({ data: { cents: 500 } });
    expect(headers.authorization).toBeUndefined();
  });

  test('is a dead letter if it is missing or no http URL', async () => {
    for (const message of [outboxMessage(), to('file:///x'), to('')]) {
      await expect(publisher({ endpointFor }).publish(message)).rejects.toThrow(PermanentError);
    }
  });

  test('cannot defer a message with Retry-After for ever', async () => {
    const { url } = await serve((response) => response.writeHead(429, { 'retry-after': '5' }).end());
    const sender = publisher(onLoopback);
    await expect(sender.publish(to(url))).rejects.toMatchObject({ delayMs: 5000 });
    await expect(sender.publish(to(url, { createdAt: new Date(0) }))).rejects.toMatchObject({ name: 'Error' });
  });

  test('holds up no other when it resets, is overloaded or hangs', async () => {
    const [healthy, hanging] = [await serve(), await serve(() => {})];
    const broken = [await serve((it) => it.destroy()), await serve((it) => it.writeHead(503).end())];
    const outbox = new OutboxService({
      repository: new InMemoryOutboxRepository(),
      publisher: publisher({ ...onLoopback, timeoutMs: 600_000 }),
      config: { concurrency: 8, maxRetries: 0, timeoutMs: 600_000 },
      logger: { log() {}, warn() {}, error() {} },
      drainTimeoutMs: 1,
    });
    defer(() => outbox.close());
    const types = new Set<string>();
    outbox.events$.subscribe(({ type }) => types.add(type));
    const many = (url: string) => Array.from({ length: 20 }, () => url);
    const urls = [...many(hanging.url), ...broken.map(({ url }) => url), ...many(healthy.url)];
    const inputs = urls.map((url) => ({ eventType: 'a', payload: 1, metadata: { url } }));
    await outbox.createMessages(inputs, NO_TRANSACTION);
    await outbox.startPolling();
    await until(async () => healthy.requests.length === 20 && (await outbox.stats()).dead === 2);
    expect([hanging.requests.length, types.has('unavailable')]).toEqual([4, false]);
  });
});
