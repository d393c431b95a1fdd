import { execFileSync, spawnSync } from 'node:child_process';
import type { ServerResponse } from 'node:http';
import { inspect } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import { HTTP, type CloudEvent } from 'cloudevents';
import { Webhook } from 'standardwebhooks';
import { describeIf, until } from '../../../../../libs/test-support/src/index.js';
import { rawPayload } from '../../../../core/src/index.js';
import { errorLine } from '../../../../kit/src/internal.js';
import { outboxMessage } from '../../../../kit/test/transport.fixture.js';
import { newSecret, useWebhooks } from '../../test/server.fixture.js';
import { WebhookPublisher } from '../index.js';

const { listen, serve, publisher } = useWebhooks();
const secret = newSecret();
const send = (url: string, options = {}, message = outboxMessage()) =>
  publisher({ url, secret, ...options }).publish(message);

describe('WebhookPublisher', () => {
  test('sends what both the Standard Webhooks library and the CloudEvents SDK accept, under each secret', async () => {
    const { url, requests } = await serve();
    const [older, message] = [newSecret(), outboxMessage({ key: 'order:7' })];
    await send(`${url}?a=1`, { secret: [secret, older], source: '/shop', headers: { Authorization: 'x' } }, message);
    const { headers, body, url: path } = requests[0]!;
    expect([path, headers.authorization, headers['webhook-id']]).toEqual(['/hook?a=1', 'x', message.id]);
    const expected = { type: 'order.placed', timestamp: message.createdAt.toISOString(), data: { cents: 500 } };
    for (const each of [secret, older]) expect(new Webhook(each).verify(body, headers)).toMatchObject(expected);
    expect(() => new Webhook(newSecret()).verify(body, headers)).toThrow();
    const event = HTTP.toEvent({ headers, body: body.toString() }) as CloudEvent;
    expect(event.validate()).toBe(true);
    expect(event).toMatchObject({ ...expected, id: message.id, source: '/shop', partitionkey: 'order:7' });
  });

  test('keeps stored JSON as it is, and keeps full stops out of the webhook-id', async () => {
    const { url, requests } = await serve();
    const payload = rawPayload(Buffer.from('\ufeff{ "n": 9007199254740993, "x": 1.10 }'));
    await send(url, {}, outboxMessage({ id: 'a.1%', payload }));
    expect(requests[0]!.body.toString()).toContain('"data":{ "n": 9007199254740993, "x": 1.10 }}');
    expect(requests[0]!.headers['webhook-id']).toBe('a%2E1%25');
  });

  test.each([
    ['delivered', [200, 202, 204, 299]],
    ['PermanentError', [400, 410, 413, 422]],
    ['DestinationUnavailableError', [429, 502, 503, 504]],
    ['Error', [301, 302, 307, 308, 401, 403, 404, 408, 409, 500]],
  ])('the outcome is %s for %j, and no redirect is followed', async (outcome, statuses) => {
    const { url, requests } = await serve((response, seen) =>
      response.writeHead(Number(seen.url.slice(-3)), { location: '/moved200' }).end(),
    );
    const nameOf = (error: unknown) => (error as Error).name;
    const outcomes = await Promise.all(
      statuses.map((status) => send(url + String(status)).then(() => 'delivered', nameOf)),
    );
    expect([outcomes, requests.length]).toEqual([statuses.map(() => outcome), statuses.length]);
  });

  test.each([
    [429, '120', 120_000],
    [503, 'Sun, 06 Nov 1994 08:49:37 GMT', 37_000],
    [503, 'Sunday, 06-Nov-94 08:49:37 GMT', 37_000],
    [500, 'Sun Nov  6 08:49:37 1994', 37_000],
    [429, '0', 1000],
    [429, 'Sat, 05 Nov 1994 00:00:00 GMT', 1000],
    [429, '9'.repeat(400), 3_600_000],
    [429, '-5', undefined],
    [429, 'soon 5', undefined],
    [410, '5', undefined],
  ])('%i with Retry-After, case %#', async (status, retryAfter, delayMs) => {
    const headers = { 'retry-after': retryAfter, date: 'Sun, 06 Nov 1994 08:49:00 GMT' };
    const { url } = await serve((response) => response.writeHead(status, headers).end());
    expect(await send(url).then(String, (error: unknown) => (error as { delayMs?: number }).delayMs)).toBe(delayMs);
  });

  test('a silent server is an outage, and no error shows the URL, a header or a secret', async () => {
    const { url } = await serve(() => {});
    const options = { url: `${url.replace('//', '//me:hunter2@')}/hunter2`, secret, headers: { a: 'hunter2' } };
    const error: unknown = await send('', { ...options, timeoutMs: 50 }).catch((it: unknown) => it);
    expect(error).toMatchObject({ name: 'DestinationUnavailableError' });
    expect(errorLine(error)).toMatch(/127\.0\.0\.1.*did not answer within 50 ms/);
    expect(inspect([error, publisher(options)], { depth: 9 })).not.toMatch(/hunter2|whsec/);
  });

  test.each<[string, string, (response: ServerResponse) => unknown]>([
    ['the connection is dropped', 'Error', (response) => response.destroy()],
    ['a gateway times out', 'Error', (response) => response.writeHead(504).end()],
    ['the server is overloaded', 'DestinationUnavailableError', (response) => response.writeHead(429).end()],
  ])('when %s for one message while others pass, its fourth failure is: %s', async (_, name, fail) => {
    const { url } = await serve((response, { headers }) =>
      headers['webhook-id'] === 'bad' ? fail(response) : response.end(),
    );
    const [sender, errors] = [publisher({ url, secret }), [] as unknown[]];
    for (let round = 0; round < 4; round++) {
      await sender.publish(outboxMessage({ id: 'bad' })).catch((error: unknown) => errors.push(error));
      await sender.publish(outboxMessage());
    }
    const outage = { name: 'DestinationUnavailableError' };
    expect(errors).toMatchObject([outage, outage, outage, { name }]);
  });

  test.each([
    ['endless', 1 << 16],
    ['trickling', 1],
  ])('a response that is %s is cut off, and its status counts', async (_, chunkBytes) => {
    let closed = false;
    const { url } = await serve((response) => {
      const writing = setInterval(() => response.write(Buffer.alloc(chunkBytes)), 5);
      response.on('close', () => {
        clearInterval(writing);
        closed = true;
      });
    });
    await send(url, { timeoutMs: 600_000 });
    await until(() => closed);
  });

  test('a 413 is reported even if it comes before the upload has ended', async () => {
    const { url } = await listen((_, response) => response.writeHead(413).end());
    await expect(send(url, {}, outboxMessage({ payload: Buffer.alloc(8e6) }))).rejects.toThrow(/answered 413/);
  });

  test('a connection is used again, and one that has gone stale is no failure', async () => {
    const server = await serve((response) => (server.requests.length === 3 ? response.destroy() : response.end('ok')));
    const sender = publisher({ url: server.url, secret });
    for (let n = 0; n < 3; n++) await sender.publish(outboxMessage());
    expect([server.requests.length, server.counts.connections]).toEqual([4, 2]);
  });

  test('an abort or a close ends a request in flight', async () => {
    const { url, requests } = await serve(() => {});
    const [sender, abort] = [publisher({ url, secret }), new AbortController()];
    const aborted = sender.publish(outboxMessage(), { attempt: 1, signal: abort.signal });
    const closed = sender.publish(outboxMessage());
    await until(() => requests.length === 2);
    abort.abort(new Error('lease lost'));
    await expect(aborted).rejects.toThrow('lease lost');
    sender.close();
    await expect(closed).rejects.toMatchObject({ name: 'DestinationUnavailableError' });
  });

  const url = 'http://127.0.0.1/hunter2';
  test.each([
    [{}, /url is missing/],
    [{ url }, /secret is missing/],
    [{ url: 'ftp://127.0.0.1/hunter2', secret }, /url must be an http or https URL/],
    [{ url, secret: 'hunter2' }, /secret must be whsec_ and at least 24 bytes/],
    [{ url, secret, headers: { a: 'hunter2\r\nb: c' } }, /headers\.a must be one line/],
    [{ url, secret, headers: { 'Webhook-Id': 'x' } }, /no part of the signature/],
    [{ secret, endpointFor: () => undefined }, /belong to its url/],
  ])('bad options are refused without showing a secret, case %#', (options, problem) => {
    expect(() => new WebhookPublisher(options)).toThrow(problem);
    expect(() => new WebhookPublisher(options)).not.toThrow(/hunter2/);
  });
});

describeIf(spawnSync('openssl', ['version']).status === 0, 'openssl installed', 'WebhookPublisher over TLS', () => {
  test('a certificate is checked, against the ca option if there is one', async () => {
    const make = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=test -addext';
    const pem = execFileSync('openssl', [...make.split(' '), 'subjectAltName=IP:127.0.0.1'], { stdio: 'pipe' });
    const { url, requests } = await serve(undefined, { key: pem, cert: pem });
    expect(await send(url).catch(errorLine)).toMatch(/self.signed/);
    await send(url, { tls: { ca: pem } });
    expect(requests).toHaveLength(1);
  });
});
