import { expect, test } from '@jest/globals';
import { CloudEvent, HTTP } from 'cloudevents';
import fc from 'fast-check';
import { encodedPayloadOf, rawPayload, type OutboxMessage } from '../../../core/src/index.js';
import { outboxMessage, payloadOf } from '../../test/transport.fixture.js';
import { toEventParts } from './cloud-event.js';
import { readWireMessage } from './read-cloud-event.js';
import { UnreadableError } from './unreadable.js';

const required = { specversion: '1.0', id: '1', source: '/crm', type: 'lead.won' };
const prefixed = (attributes: object, prefix = 'ce-') =>
  Object.entries(attributes).map(([name, value]) => [prefix + name, value] as const);

function roundTrip(message: OutboxMessage) {
  const { attributes, headers, ...rest } = toEventParts(message, { source: 'shop', isPlainHeader: () => true });
  return readWireMessage({ ...rest, headers: [...Object.entries(headers), ...prefixed(attributes)] })!;
}

const structured = (body: string | object, contentType = 'application/cloudevents+json; charset=utf-8') =>
  readWireMessage({
    contentType,
    headers: [],
    body: Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)),
  })!;

test('any key, aggregate and metadata come back unchanged', () => {
  const text = fc.string({ unit: 'binary', minLength: 1 }).filter((value) => !value.includes('\0'));
  const name = fc.oneof(text, fc.constantFrom('__proto__', 'constructor', 'ce-id', 'cloudEvents_type', 'time', 'a'));
  const fields = fc.record({
    key: fc.option(text),
    aggregateType: fc.option(text, { nil: undefined }),
    aggregateId: fc.option(text, { nil: undefined }),
    metadata: fc.array(fc.tuple(name, fc.oneof(text, fc.constant('')))).map((entries) => Object.fromEntries(entries)),
  });
  fc.assert(
    fc.property(fields, ({ metadata, ...given }) => {
      const message = outboxMessage({ ...given, metadata });
      const read = roundTrip(message);
      expect(read).toMatchObject({ ...given, messageId: message.id, eventType: message.eventType });
      expect(new Map(Object.entries(read.metadata!))).toEqual(new Map(Object.entries(metadata)));
    }),
    { seed: 20_260_101 },
  );
});

test('a payload that is itself a structured event stays a payload', () => {
  const payload = rawPayload(Buffer.from(JSON.stringify(required)), 'application/cloudevents+json');
  const message = outboxMessage({ payload });
  const read = roundTrip(message);
  expect(read.messageId).toBe(message.id);
  expect(encodedPayloadOf(read)).toEqual({ contentType: payload.contentType, body: payload.body });
});

test.each(['binary', 'structured'] as const)(
  "the SDK's %s events are read, their other attributes as metadata",
  (mode) => {
    const time = '2026-01-02T03:04:05.000Z';
    const event = new CloudEvent({ ...required, time, subject: 'lead/7', partitionkey: 'k', data: { a: 1 } });
    const { headers, body } = HTTP[mode](event);
    const { 'content-type': contentType, ...others } = headers;
    const read = readWireMessage({ contentType, headers: Object.entries(others), body: Buffer.from(body as string) })!;
    expect(read).toMatchObject({ messageId: '1', source: '/crm', eventType: 'lead.won', key: 'k' });
    expect(read.metadata).toEqual({ time, subject: 'lead/7' });
    expect(payloadOf(read)).toEqual({ a: 1 });
  },
);

test.each(['cloudEvents_', 'cloudEvents:', 'ce_'])('attributes are found under the prefix %s', (prefix) => {
  const read = readWireMessage({ contentType: undefined, headers: prefixed(required, prefix), body: Buffer.alloc(0) })!;
  expect([read.messageId, read.key, payloadOf(read)]).toEqual(['1', null, null]);
});

test('structured data may be a long integer, text, Base64 or absent', () => {
  const long = JSON.stringify(required).replace('}', ',"data":{"n":9007199254740993}}');
  expect(payloadOf(structured(long))).toEqual({ n: 9007199254740993n });
  expect(payloadOf(structured({ ...required, datacontenttype: 'text/xml', data: '<a/>' }))).toEqual(
    Buffer.from('<a/>'),
  );
  expect(payloadOf(structured({ ...required, data_base64: 'AP8=' }))).toEqual(Buffer.from([0, 255]));
  expect(payloadOf(structured(required))).toBeNull();
});

test.each([
  ['{"secret', /not valid JSON/],
  ['[]', /not a JSON object/],
  [{ ...required, id: undefined }, /id is missing/],
  [{ ...required, id: 1.5 }, /id is neither/],
  [{ ...required, specversion: '0.3' }, /specversion/],
  [{ ...required, data_base64: '%%' }, /Base64/],
  [{ ...required, forgemetadata: '{"a":1}' }, /object of strings/],
])('the broken event %j is unreadable', (body, problem) => {
  expect(() => structured(body)).toThrow(UnreadableError);
  expect(() => structured(body)).toThrow(problem);
});

test('an unknown event format is unreadable, and other messages are not taken for events', () => {
  expect(() => structured([required], 'application/cloudevents-batch+json')).toThrow(/format is not known/);
  expect(structured(required, 'application/json')).toBeUndefined();
});
