import { encodedPayloadOf, type EncodedPayload, type OutboxMessage } from '../../../core/src/index.js';
import { BYTES_CONTENT_TYPE } from '../../../core/src/internal.js';

/** A JSON object with the metadata that cannot travel as headers. Always sent, so it also marks an event as ours. */
export const METADATA_ATTRIBUTE = 'forgemetadata';
/** The payload's content type, where the real one would make a receiver take the payload for the event itself. */
export const CONTENT_TYPE_ATTRIBUTE = 'forgecontenttype';

/** A CloudEvent in binary mode. A transport adds its binding's prefix to the attributes, and encodes their values. */
export interface EventParts extends EncodedPayload {
  readonly attributes: Readonly<Record<string, string>>;
  /** Metadata that travels under its own name. */
  readonly headers: Readonly<Record<string, string>>;
}

export interface EventOptions {
  readonly source: string;
  /** Whether the transport carries this entry unchanged as a header, and gives it no meaning. */
  isPlainHeader(name: string, value: string): boolean;
}

const PLAIN_NAME = /^[A-Za-z][\w.-]{0,127}$/;
const ATTRIBUTE_PREFIX = /^(?:cloudevents[_:]|ce[-_])/i;

/** The attribute that a header carries under the prefix of the AMQP, HTTP or Kafka binding, if any. */
export function attributeNameOf(header: string): string | undefined {
  return ATTRIBUTE_PREFIX.test(header) ? header.replace(ATTRIBUTE_PREFIX, '').toLowerCase() : undefined;
}

export function isStructuredContentType(contentType: string): boolean {
  return /^\s*application\/cloudevents/i.test(contentType);
}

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
      ...(hidesContentType && { [CONTENT_TYPE_ATTRIBUTE]: contentType }),
      [METADATA_ATTRIBUTE]: JSON.stringify(Object.fromEntries(packed)),
    },
    headers: Object.fromEntries(plain),
    contentType: hidesContentType ? BYTES_CONTENT_TYPE : contentType,
    body,
  };
}
