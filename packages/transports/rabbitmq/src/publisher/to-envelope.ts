import type { OutboxMessage } from '../../../../core/src/index.js';
import { matchesPattern, readChosenValue, toEventParts } from '../../../../kit/src/internal.js';
import { MAX_NAME_BYTES, readBrokerNameOrEmpty } from '../broker/connection.options.js';
import { ATTRIBUTE_PREFIX, isPlainHeader, type Envelope } from '../broker/envelope.js';
import type { PublisherSettings } from './publisher.options.js';

/** Leaves out a property that is too long for AMQP. That is safe for those that only repeat a CloudEvents attribute. */
function ifShort(text: string): string | undefined {
  return Buffer.byteLength(text) <= MAX_NAME_BYTES ? text : undefined;
}

export function toEnvelope(message: OutboxMessage, settings: PublisherSettings): Envelope {
  const { attributes, headers, contentType, body } = toEventParts(message, { source: settings.source, isPlainHeader });
  const prefixed = Object.entries(attributes).map(([name, value]) => [ATTRIBUTE_PREFIX + name, value] as const);
  return {
    exchange: readChosenValue(
      readBrokerNameOrEmpty,
      settings.exchangeFor?.(message) ?? settings.exchange,
      'its exchange',
    ),
    routingKey: readChosenValue(
      readBrokerNameOrEmpty,
      settings.routingKey?.(message) ?? message.eventType,
      'its routing key',
    ),
    allowUnroutable: settings.allowUnroutable.some((pattern) => matchesPattern(pattern, message.eventType)),
    body: Buffer.from(body.buffer, body.byteOffset, body.byteLength),
    properties: {
      contentType,
      messageId: ifShort(message.id),
      type: ifShort(message.eventType),
      timestamp: Math.floor(message.createdAt.getTime() / 1000),
      headers: { ...headers, ...Object.fromEntries(prefixed) },
    },
  };
}
