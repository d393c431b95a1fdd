import { expect, test } from '@jest/globals';
import { encodedPayloadOf, rawPayload } from '../../../core/src/index.js';
import { outboxMessage, payloadOf } from '../../test/transport.fixture.js';
import { readWireMessage } from './read-cloud-event.js';
import { STRUCTURED_CONTENT_TYPE, toStructuredCloudEvent } from './structured-event.js';

test.each([
  ['null', null, null],
  ['a long integer behind a byte-order mark', rawPayload(Buffer.from('\ufeff[9007199254740993]')), [9007199254740993n]],
  ['bytes', Buffer.from([0, 255]), Buffer.from([0, 255])],
  ['another event', rawPayload(Buffer.from('{"id":"inner"}'), STRUCTURED_CONTENT_TYPE), { id: 'inner' }],
])('a structured event carries %s unchanged', (_, payload, expected) => {
  const message = outboxMessage({ payload, metadata: { traceparent: '00-1-2-01', data: 'mine' } });
  const body = toStructuredCloudEvent(message, 'shop');
  const read = readWireMessage({ contentType: STRUCTURED_CONTENT_TYPE, headers: [], body })!;
  expect([read.messageId, read.metadata, payloadOf(read)]).toEqual([message.id, message.metadata, expected]);
});

test.each([
  ['{"amount":1.10}', 'data_base64'],
  ['0.12345678901234567890123', 'data_base64'],
  ['{"amount":1.1}', 'data'],
])("a codec's JSON %s arrives byte for byte, in %s", (json, field) => {
  const sent = { contentType: 'application/json; forge=codec', body: Buffer.from(json) };
  const body = toStructuredCloudEvent(outboxMessage({ payload: rawPayload(sent.body, sent.contentType) }), 's');
  const read = readWireMessage({ contentType: STRUCTURED_CONTENT_TYPE, headers: [], body })!;
  expect(encodedPayloadOf(read)).toEqual(sent);
  expect(JSON.parse(body.toString())).toHaveProperty(field);
});
