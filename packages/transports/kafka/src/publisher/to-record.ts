import { PermanentError, type OutboxMessage } from '../../../../core/src/index.js';
import {
  isSetAsideHeader,
  readChosenValue,
  refuse,
  toBinaryCloudEvent,
  type EncodedMessage,
  type HeaderBinding,
  type Reader,
} from '../../../../kit/src/internal.js';
import { readTopic, type KafkaRecord } from '../client.js';
import type { PublisherSettings } from './publisher.options.js';

const BINDING: HeaderBinding = {
  prefix: 'ce_',
  percentEncoded: false,
  // kafkajs reads a header named like `constructor` as a list that starts with the inherited function.
  isPlainHeader: (name) => !(name in Object.prototype) && !isSetAsideHeader(name),
};
/** An upper bound on the bytes that Kafka's format adds to a record or a header. */
const FRAMING_BYTES = 32;

export interface EncodedRecord extends EncodedMessage {
  readonly record: KafkaRecord;
}

const readRecordKey: Reader<KafkaRecord['key']> = (value, path) =>
  value === null || typeof value === 'string' || Buffer.isBuffer(value)
    ? value
    : refuse(path, value, 'a string, a Buffer or null');

function recordKeyOf(message: OutboxMessage, settings: PublisherSettings): KafkaRecord['key'] {
  const chosen = settings.recordKey?.(message);
  if (chosen !== undefined) return readChosenValue(readRecordKey, chosen, 'its record key');
  return message.metadata['compaction-key'] ?? message.key;
}

const readStrictBoolean: Reader<boolean> = (value, path) =>
  // An async function returns a promise, which is truthy, and would turn every message into a tombstone.
  typeof value === 'boolean' ? value : refuse(path, value, 'true or false');

export function toRecord(message: OutboxMessage, settings: PublisherSettings): EncodedRecord {
  const target = readChosenValue(readTopic, settings.topicFor?.(message) ?? settings.topic, 'its topic');
  const key = recordKeyOf(message, settings);
  const { headers, body } = toBinaryCloudEvent(message, settings.source, BINDING);
  const isTombstone = readChosenValue(
    readStrictBoolean,
    settings.tombstone?.(message) ?? false,
    'the result of tombstone',
  );
  if (isTombstone) {
    if (key === null) throw new PermanentError('A tombstone needs a record key. Give a key or a compaction-key.');
    delete headers['content-type'];
    delete headers.ce_forgecontenttype;
  }
  const value = isTombstone ? null : body;
  const parts = [key ?? '', value ?? '', ...Object.entries(headers).map((header) => header.join(''))];
  const bytes = parts.reduce((sum, part) => sum + Buffer.byteLength(part) + FRAMING_BYTES, 0);
  return { target, bytes, record: { key, value, headers } };
}
