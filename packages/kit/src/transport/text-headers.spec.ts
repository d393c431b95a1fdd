import { describe, expect, test } from '@jest/globals';
import { HTTP } from 'cloudevents';
import fc from 'fast-check';
import { encodedPayloadOf, rawPayload } from '../../../core/src/index.js';
import { outboxMessage } from '../../test/transport.fixture.js';
import { readCloudEvent, toBinaryCloudEvent, type HeaderBinding } from './text-headers.js';
import { UnreadableError } from './unreadable.js';

const http: HeaderBinding = { prefix: 'ce-', percentEncoded: true };
const nats: HeaderBinding = { ...http, contentTypeAsAttribute: true };
const kafka: HeaderBinding = { prefix: 'ce_', percentEncoded: false };
const required = { 'ce-specversion': '1.0', 'ce-source': 's', 'ce-type': 't' };
const idOf = (id: unknown) =>
  readCloudEvent(Object.entries({ ...required, 'ce-id': id }), Buffer.of(), http)?.messageId;

describe('text headers', () => {
  test.each(Object.entries({ http, nats, kafka }))('any text arrives unchanged over %s', (_, binding) => {
    const odd = fc.constantFrom(' a ', '"q"', '%41', 'a\r\nb: c', '\0', 'Content-Type', 'ce-id', 'a', 'A', '__proto__');
    const text = fc.oneof(odd, fc.string({ unit: 'binary', minLength: 1 }), fc.string({ minLength: 1 }));
    const type = text.filter((it) => !it.includes('\0'));
    fc.assert(
      fc.property(text, type, fc.array(fc.tuple(text, text)), (id, contentType, entries) => {
        const [metadata, payload] = [Object.fromEntries(entries), rawPayload(Buffer.of(0, 255), contentType)];
        const { headers, body } = toBinaryCloudEvent(
          outboxMessage({ id, key: id, metadata, payload }),
          'shop',
          binding,
        );
        const names = Object.keys(headers).map((name) => name.toLowerCase());
        expect(new Set(names).size).toBe(names.length);
        if (binding.percentEncoded)
          for (const it of Object.values(headers)) expect(it).toMatch(/^[!-~]([ -~]*[!-~])?$/);
        const read = readCloudEvent(Object.entries(headers), body, binding)!;
        expect([read.messageId, read.key, read.metadata]).toEqual([id, id, metadata]);
        expect(encodedPayloadOf(read)).toEqual({ contentType, body: Buffer.of(0, 255) });
      }),
    );
  });

  test('the SDK reads the event, and ordinary metadata is a header unless the transport reserves it', () => {
    const message = outboxMessage({ metadata: { traceparent: '00-ab', host: 'h' } });
    const { headers, body } = toBinaryCloudEvent(message, 'shop', {
      ...http,
      isPlainHeader: (name) => name !== 'host',
    });
    expect([headers.traceparent, headers.host]).toEqual(['00-ab', undefined]);
    expect(HTTP.toEvent({ headers, body: body.toString() })).toMatchObject({ id: message.id, data: { cents: 500 } });
  });

  test('attributes are encoded and decoded as the HTTP binding says', () => {
    const { headers } = toBinaryCloudEvent(outboxMessage({ id: 'Euro € 😀' }), 'shop', http);
    expect(headers['ce-id']).toBe('Euro%20%E2%82%AC%20%F0%9F%98%80');
    expect(['%e2%82%ac', '%2541', '"a \\"b\\""', '100%'].map(idOf)).toEqual(['€', '%41', 'a "b"', '100%']);
    expect(() => idOf('%C0%A0')).toThrow(UnreadableError);
  });

  test('values may be bytes or lists, but an id that is not UTF-8 is unreadable', () => {
    expect([Buffer.from('é'), ['a', 'b']].map(idOf)).toEqual(['é', 'b']);
    expect(() => idOf(Buffer.of(255))).toThrow(UnreadableError);
  });
});
