import { expect, test } from '@jest/globals';
import type { Message } from 'amqplib';
import fc from 'fast-check';
import { encodedPayloadOf, InvalidInputError, rawPayload } from '../../../../core/src/index.js';
import { Codecs, inboxInputReader, readInboxOptions } from '../../../../core/src/internal.js';
import { decodePayload, UnreadableError } from '../../../../kit/src/internal.js';
import { outboxMessage } from '../../../../kit/test/transport.fixture.js';
import { InMemoryInboxRepository } from '../../../../testing/src/index.js';
import { readPublisherOptions } from '../publisher/publisher.options.js';
import { toEnvelope } from '../publisher/to-envelope.js';
import { readDelivery } from './read-delivery.js';

const RUNS = { seed: 20_260_101, numRuns: 2000 };
const { limits } = readInboxOptions({ repository: new InMemoryInboxRepository() }, '').config;
const readInput = inboxInputReader(limits, new Codecs(new Map(), limits));

const deliveryOf = (body: Uint8Array, properties: object) =>
  ({ content: Buffer.from(body), fields: { exchange: 'crm', routingKey: 'lead.won' }, properties }) as Message;

const text = fc.string({ unit: 'binary' });
const name = fc.string({ unit: 'binary', minLength: 1 }).filter((value) => !value.includes('\0'));
const contentType = fc.oneof(
  text,
  fc.constantFrom(undefined, 'application/json', 'text/plain', 'application/cloudevents-batch+json'),
  fc.constant('application/cloudevents+json'),
);
const value = fc.oneof(
  text,
  fc.json(),
  fc.anything(),
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  fc.record({ '!': fc.constantFrom('timestamp', 'decimal', 'table'), value: fc.double() }),
);
const attributeName = fc.constantFrom(
  ...['specversion', 'id', 'source', 'type', 'partitionkey', 'aggregatetype', 'aggregateid', 'time', '__proto__'],
  ...['forgemetadata', 'forgecontenttype', 'forgetenant', 'forgepriority', 'datacontenttype', 'data', 'data_base64'],
);
// Mostly a valid event with a few faults: pure noise would be turned away by the first check.
const attributes = fc
  .array(fc.tuple(fc.oneof(attributeName, text), value), { maxLength: 3 })
  .map((faults) => [...Object.entries({ specversion: '1.0', id: '1', source: '/crm', type: 'won' }), ...faults]);
const body = fc.oneof(
  fc.uint8Array(),
  fc.json().map((json) => Buffer.from(json)),
  attributes.map((entries) => Buffer.from(JSON.stringify(Object.fromEntries(entries)))),
);
const headers = fc.oneof(
  fc.constant(undefined),
  fc.dictionary(fc.oneof(text, fc.constantFrom('x-event-forge-exchange', 'x-event-forge-routing-key')), value),
  attributes.map((entries) => Object.fromEntries(entries.map(([key, item]) => [`cloudEvents_${key}`, item]))),
);

test('any bytes and headers give a message that a handler can be given, or a reason', () => {
  const properties = fc.record({ contentType, headers, messageId: fc.option(text), type: fc.option(text) });
  const endings = new Set<string>();
  fc.assert(
    fc.property(body, properties, (bytes, given) => {
      let message;
      try {
        message = readInput(readDelivery(deliveryOf(bytes, given), {}), '');
      } catch (reason) {
        if (!(reason instanceof UnreadableError || reason instanceof InvalidInputError)) throw reason;
        endings.add(reason.name);
        return;
      }
      decodePayload(message);
      endings.add('message');
    }),
    RUNS,
  );
  expect(endings).toEqual(new Set(['message', 'UnreadableError', 'InvalidInputError']));
});

test('whatever the publisher encodes is read unchanged', () => {
  const settings = readPublisherOptions({ url: 'amqp://127.0.0.1', source: 'shop' });
  const awkward = fc.constantFrom('__proto__', 'CC', 'bcc', 'x-death', 'timestamp_in_ms', 'ce-id', 'cloudEvents_id');
  const fields = fc.record({
    id: name,
    eventType: name,
    key: fc.option(name),
    aggregateType: fc.option(name, { nil: undefined }),
    aggregateId: fc.option(name, { nil: undefined }),
    metadata: fc.dictionary(
      fc.oneof(name, awkward, fc.stringMatching(/^[a-z]{1,8}$/)),
      fc.oneof(name, fc.constant('')),
    ),
    payload: fc.oneof(
      fc.jsonValue(),
      fc.uint8Array(),
      fc.json().map((json) => rawPayload(Buffer.from(json), 'application/cloudevents+json')),
      fc.uint8Array().map((bytes) => rawPayload(bytes, 'application/protobuf')),
    ),
  });
  fc.assert(
    fc.property(fields, (given) => {
      const { id, metadata, payload, ...same } = given;
      const sent = toEnvelope(outboxMessage(given), settings);
      const read = readDelivery(deliveryOf(sent.body, sent.properties), {});
      expect(read).toMatchObject({ ...same, messageId: id, source: 'shop' });
      expect(new Map(Object.entries(read.metadata!))).toEqual(new Map(Object.entries(metadata)));
      expect(encodedPayloadOf(read)).toEqual(encodedPayloadOf({ payload }));
    }),
    { ...RUNS, numRuns: 500 },
  );
});

test('a message_id of raw bytes is unreadable, since two of them could pass for repeats', () => {
  const [first, second] = [0x80, 0x81].map((byte) => Buffer.from([byte]).toString());
  expect(first).toBe(second);
  expect(() => readDelivery(deliveryOf(Buffer.from('{}'), { messageId: first }), {})).toThrow(/not UTF-8/);
});
