import { isUtf8 } from 'node:buffer';
import type { Message } from 'amqplib';
import type { InboxMessageInput, PlainJsonReaders } from '../../../../core/src/index.js';
import {
  isRecord,
  metadataFromHeaders,
  SET_ASIDE_HEADER_PREFIX,
  readPlainMessage,
  readWireMessage,
} from '../../../../kit/src/internal.js';
import { MAX_NAME_BYTES } from '../broker/connection.options.js';
import { isAddedInTransit, type Envelope, type Headers } from '../broker/envelope.js';

/** A JSON message that is not a CloudEvent. */
export interface RabbitMQPlainDelivery<Body = unknown> {
  /** Parsed. An integer that a number would round is a BigInt. */
  readonly body: Body;
  /** Where it was first published; `''` for the default exchange. */
  readonly exchange: string;
  /** As it was first published, also after a stay in the side queue. */
  readonly routingKey: string;
  /** Without those that the broker added. */
  readonly headers: Readonly<Record<string, unknown>>;
  /** Undefined if the producer did not set it. */
  readonly messageId: string | undefined;
  /** Undefined if the producer did not set it. */
  readonly correlationId: string | undefined;
  /** Undefined if the producer did not set it. */
  readonly type: string | undefined;
  /** Undefined if the producer did not set it. */
  readonly appId: string | undefined;
}

const textOf = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

/** Any producer can set a note, and one longer than a real name would leave a copy of the delivery no room. */
const nameOf = (value: unknown): string | undefined =>
  typeof value === 'string' && value.length <= MAX_NAME_BYTES ? value : undefined;

/** Some clients send text as a byte array, and a time as an AMQP timestamp. */
function normalizeHeader(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return isUtf8(value) ? value.toString() : value;
  if (!isRecord(value) || value['!'] !== 'timestamp') return value;
  return new Date(Number(value.value) * 1000).toJSON();
}

/** Where it was first published, also after it was moved back from the side queue. */
export function originOf({ fields, properties }: Message): Pick<Envelope, 'exchange' | 'routingKey'> {
  const headers: Headers = properties.headers ?? {};
  return {
    exchange: nameOf(headers[`${SET_ASIDE_HEADER_PREFIX}exchange`]) ?? fields.exchange,
    routingKey: nameOf(headers[`${SET_ASIDE_HEADER_PREFIX}routing-key`]) ?? fields.routingKey,
  };
}

export function readDelivery(delivery: Message, plainJson: PlainJsonReaders<RabbitMQPlainDelivery>): InboxMessageInput {
  const { content, properties } = delivery;
  const headers = Object.entries<unknown>(properties.headers ?? {})
    .filter(([name]) => !isAddedInTransit(name))
    .map(([name, value]) => [name, normalizeHeader(value)] as const);
  const event = readWireMessage({ contentType: textOf(properties.contentType), headers, body: content });
  if (event) return event;
  const fields = {
    ...originOf(delivery),
    headers: Object.fromEntries(headers),
    messageId: textOf(properties.messageId),
    correlationId: textOf(properties.correlationId),
    type: textOf(properties.type),
    appId: textOf(properties.appId),
  };
  const defaults = {
    messageId: fields.messageId,
    eventType: [fields.type, fields.routingKey].find(Boolean),
    source: [fields.appId, fields.exchange, fields.routingKey].find(Boolean),
  };
  return readPlainMessage({ bytes: content, fields, metadata: metadataFromHeaders(headers), defaults }, plainJson);
}
