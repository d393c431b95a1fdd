import { createHash } from 'node:crypto';
import { PermanentError, type OutboxMessage } from '../../../../core/src/index.js';
import {
  isSetAsideHeader,
  readChosenValue,
  STRUCTURED_CONTENT_TYPE,
  toBinaryCloudEvent,
  toStructuredCloudEvent,
  type EncodedMessage,
  type HeaderBinding,
} from '../../../../kit/src/internal.js';
import { readTopic, type OutgoingMessage } from '../client.js';
import { fitsAsAttributes, isGoogleAttribute, MAX_MESSAGE_BYTES, PROJECT_PLACEHOLDER, sizeOf } from '../limits.js';
import type { PublisherSettings } from './publisher.options.js';

const MAX_ORDERING_KEY_BYTES = 1000;
const BINDING: HeaderBinding = {
  prefix: 'ce-',
  percentEncoded: false,
  isPlainHeader: (name) => !isGoogleAttribute(name) && !isSetAsideHeader(name) && !(name in Object.prototype),
};

export interface EncodedPubSubMessage extends EncodedMessage {
  readonly message: OutgoingMessage;
}

function orderingKeyOf(key: string): string {
  const fits = Buffer.byteLength(key) <= MAX_ORDERING_KEY_BYTES && !key.includes(PROJECT_PLACEHOLDER);
  return fits ? key : createHash('sha256').update(key).digest('hex');
}

/**
 * Encodes a message as a binary CloudEvent if its attributes are within Pub/Sub's limits. Otherwise it is structured,
 * and the attributes that fit are sent as well, so that subscription filters can use them.
 */
function contentOf(message: OutboxMessage, source: string): OutgoingMessage {
  const { headers, body } = toBinaryCloudEvent(message, source, BINDING);
  if (fitsAsAttributes(headers)) return { data: body, attributes: headers };
  const attributes: Record<string, string> = { 'content-type': STRUCTURED_CONTENT_TYPE };
  const ownFirst = Object.entries(headers).sort(
    ([a], [b]) => Number(b.startsWith('ce-')) - Number(a.startsWith('ce-')),
  );
  for (const [name, value] of ownFirst) {
    if (name !== 'content-type' && fitsAsAttributes({ ...attributes, [name]: value })) attributes[name] = value;
  }
  return { data: toStructuredCloudEvent(message, source), attributes };
}

export function encode(original: OutboxMessage, settings: PublisherSettings): EncodedPubSubMessage {
  const target = readChosenValue(readTopic, settings.topicFor?.(original) ?? settings.topic, 'its topic');
  const message = contentOf(original, settings.source);
  if (original.key !== null) message.orderingKey = orderingKeyOf(original.key);
  const bytes = sizeOf(message);
  if (bytes > MAX_MESSAGE_BYTES) {
    throw new PermanentError(
      `It has ${bytes} bytes, and Pub/Sub takes ${MAX_MESSAGE_BYTES}. Send a reference instead.`,
    );
  }
  return { target, bytes, message };
}
