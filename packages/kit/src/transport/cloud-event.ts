import { encodedPayloadOf, type EncodedPayload, type OutboxMessage } from '../../../core/src/index.js';
import { BYTES_CONTENT_TYPE } from '../../../core/src/internal.js';

/**
 * The attribute that holds, as a JSON object, the metadata that cannot be sent as headers. It is always present, so it
 * also shows that an event came from Event Forge.
 */
export const METADATA_ATTRIBUTE = 'forgemetadata';
/**
 * The attribute that holds the payload's content type when that cannot be sent in the usual place, as when it would
 * make the receiver mistake the payload for a structured CloudEvent.
 */
export const CONTENT_TYPE_ATTRIBUTE = 'forgecontenttype';
/**
 * The attributes that hold the tenant and the priority. They have a prefix because other producers use `tenant` and
 * `priority` with meanings of their own. Those stay metadata.
 */
export const FIELD_ATTRIBUTES = { tenant: 'forgetenant', priority: 'forgepriority' } as const;
/** The attribute that holds the time at which a message expires, in the same form as `time`. */
export const EXPIRY_ATTRIBUTE = 'forgeexpiresat';

/** A CloudEvent in binary mode. A transport adds its binding's prefix to the attributes, and encodes their values. */
export interface EventParts extends EncodedPayload {
  readonly attributes: Readonly<Record<string, string>>;
  /** The metadata entries that are sent as headers of their own. */
  readonly headers: Readonly<Record<string, string>>;
}

export interface EventOptions {
  readonly source: string;
  /** Whether a metadata entry can be a header: the transport has to deliver it unchanged, and not act on it. */
  isPlainHeader(name: string, value: string): boolean;
}

const PLAIN_NAME = /^[A-Za-z][\w.-]{0,127}$/;
const ATTRIBUTE_PREFIX = /^(?:cloudevents[_:]|ce[-_])/i;

/** The attribute's name, if the header has the CloudEvents prefix of the AMQP, HTTP or Kafka binding. */
export function attributeNameOf(header: string): string | undefined {
  return ATTRIBUTE_PREFIX.test(header) ? header.replace(ATTRIBUTE_PREFIX, '').toLowerCase() : undefined;
}

export function isStructuredContentType(contentType: string): boolean {
  return /^\s*application\/cloudevents/i.test(contentType);
}

/** Splits a message into the attributes, headers and body of a CloudEvent. */
export function toEventParts(message: OutboxMessage, options: EventOptions): EventParts {
  const { contentType, body } = encodedPayloadOf(message);
  const hidesContentType = isStructuredContentType(contentType);
  const plain: [string, string][] = [];
  const packed: [string, string][] = [];
  for (const [name, value] of Object.entries(message.metadata)) {
    const isPlain = PLAIN_NAME.test(name) && !ATTRIBUTE_PREFIX.test(name) && options.isPlainHeader(name, value);
    (isPlain ? plain : packed).push([name, value]);
  }
  return {
    attributes: {
      specversion: '1.0',
      id: message.id,
      source: options.source,
      type: message.eventType,
      time: message.createdAt.toISOString(),
      ...(message.key !== null && { partitionkey: message.key }),
      ...(message.aggregateType !== undefined && { aggregatetype: message.aggregateType }),
      ...(message.aggregateId !== undefined && { aggregateid: message.aggregateId }),
      ...(message.schemaVersion !== undefined && { schemaversion: message.schemaVersion }),
      ...(message.tenant ? { [FIELD_ATTRIBUTES.tenant]: message.tenant } : {}),
      ...(message.priority ? { [FIELD_ATTRIBUTES.priority]: String(message.priority) } : {}),
      ...(message.expiresAt && { [EXPIRY_ATTRIBUTE]: message.expiresAt.toISOString() }),
      ...(hidesContentType && { [CONTENT_TYPE_ATTRIBUTE]: contentType }),
      [METADATA_ATTRIBUTE]: JSON.stringify(Object.fromEntries(packed)),
    },
    headers: Object.fromEntries(plain),
    contentType: hidesContentType ? BYTES_CONTENT_TYPE : contentType,
    body,
  };
}
