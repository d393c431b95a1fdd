import { isUtf8 } from 'node:buffer';
import { isUint8Array } from 'node:util/types';
import type { InboxMessageInput, OutboxMessage } from '../../../core/src/index.js';
import { BYTES_CONTENT_TYPE } from '../../../core/src/internal.js';
import {
  attributeNameOf,
  CONTENT_TYPE_ATTRIBUTE,
  EXPIRY_ATTRIBUTE,
  FIELD_ATTRIBUTES,
  toEventParts,
} from './cloud-event.js';
import { readWireMessage } from './read-cloud-event.js';
import { UnreadableError } from './unreadable.js';

/** How a transport's text headers carry the attributes of a CloudEvent. */
export interface HeaderBinding {
  /** The prefix of each attribute's header: `ce_` for Kafka, and `ce-` for HTTP, NATS and Pub/Sub. */
  readonly prefix: 'ce-' | 'ce_';
  /**
   * Whether attribute values are percent-encoded. Use true if a header has to be one line of ASCII, as in HTTP and
   * NATS, and false if it may be any UTF-8 text.
   */
  readonly percentEncoded: boolean;
  /** @internal For NATS, which has `ce-datacontenttype` where the others have `content-type`. */
  readonly contentTypeAsAttribute?: boolean;
  /**
   * Return false for a metadata entry that the transport reserves, changes or has no room for. The entry then travels
   * inside the attribute `forgemetadata`, and not as a header of its own.
   */
  readonly isPlainHeader?: (name: string, value: string) => boolean;
}

/** A CloudEvent in binary mode, ready to send. */
export interface BinaryCloudEvent {
  /** The attributes, the content type and the metadata. */
  readonly headers: Record<string, string>;
  /** The payload's bytes. */
  readonly body: Buffer;
}

const CONTENT_TYPE = 'content-type';
/** The attributes that a message can do without. */
const DISPENSABLE = [FIELD_ATTRIBUTES.tenant, FIELD_ATTRIBUTES.priority, EXPIRY_ATTRIBUTE, 'time'];
/** Printable ASCII with no space at either end, which no header parser trims or splits. */
const ONE_LINE = /^(?! )[ -~]+(?<! )$/;

/** Percent-encodes every byte of the text. */
export function percentEscape(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}

const percentEncode = (value: string): string => value.replace(/[^!#$&-~]+/g, percentEscape);

/**
 * Decodes an attribute's value. Older senders put it in quotes, which are removed. Some senders do not encode at all,
 * so a `%` that does not start an escape is kept.
 */
function percentDecode(attribute: string, value: string): string | Buffer {
  const unquoted = /^"(.*)"$/s.exec(value)?.[1]?.replace(/\\(.)/gs, '$1') ?? value;
  try {
    return unquoted.replace(/(?:%[\da-f]{2})+/gi, decodeURIComponent);
  } catch {
    // Bytes are never accepted as one of these, so the message is stored without that field.
    if (DISPENSABLE.includes(attribute)) return Buffer.from(value);
    throw new UnreadableError('A CloudEvents attribute is not percent-encoded UTF-8.');
  }
}

/** The names that differ from another only in case, in lower case. Many clients would merge such headers. */
function caseCollisions(names: readonly string[]): Set<string> {
  const seen = new Set<string>();
  return new Set(names.map((name) => name.toLowerCase()).filter((name) => seen.has(name) || !seen.add(name)));
}

/**
 * Encodes a message as headers and a body, from which `readCloudEvent` gives it back unchanged. Whatever text the
 * message holds, the headers are safe to send. `source` names the sending service.
 */
export function toBinaryCloudEvent(message: OutboxMessage, source: string, binding: HeaderBinding): BinaryCloudEvent {
  const { prefix, percentEncoded, contentTypeAsAttribute } = binding;
  const collisions = caseCollisions([CONTENT_TYPE, ...Object.keys(message.metadata)]);
  const fits = (value: string): boolean => (percentEncoded ? ONE_LINE.test(value) : !/[\0\p{Cs}]/u.test(value));
  const { attributes, headers, contentType, body } = toEventParts(message, {
    source,
    isPlainHeader: (name, value) =>
      !collisions.has(name.toLowerCase()) && fits(value) && (binding.isPlainHeader?.(name, value) ?? true),
  });
  const all: Record<string, string> = { ...attributes };
  const wire: Record<string, string> = { ...headers };
  if (contentTypeAsAttribute) all.datacontenttype = contentType;
  else if (fits(contentType)) wire[CONTENT_TYPE] = contentType;
  else [wire[CONTENT_TYPE], all[CONTENT_TYPE_ATTRIBUTE]] = [BYTES_CONTENT_TYPE, contentType];
  for (const [name, value] of Object.entries(all)) wire[prefix + name] = percentEncoded ? percentEncode(value) : value;
  return { headers: wire, body: Buffer.from(body.buffer, body.byteOffset, body.byteLength) };
}

/**
 * Converts a header's value to text. Of a repeated header it takes the last value. Bytes that are not UTF-8 are
 * returned as they are, so that they are never accepted as an id, a type or metadata.
 */
export function headerText(given: unknown): unknown {
  const value: unknown = Array.isArray(given) ? given.at(-1) : given;
  return isUint8Array(value) && isUtf8(value) ? Buffer.from(value).toString() : value;
}

/**
 * Reads a binary or structured CloudEvent. Returns `undefined` if the message is not a CloudEvent, and throws
 * `UnreadableError` if it is an invalid one.
 *
 * A header's value may be text, bytes or a list of those. Leave out the headers that the transport added, or they
 * become metadata.
 */
export function readCloudEvent(
  headers: Iterable<readonly [string, unknown]>,
  body: Uint8Array,
  binding: Pick<HeaderBinding, 'percentEncoded'>,
): InboxMessageInput | undefined {
  const { percentEncoded } = binding;
  const rest: [string, unknown][] = [];
  let contentType: string | undefined;
  for (const [name, given] of headers) {
    const value = headerText(given);
    const encodedAttribute = percentEncoded ? attributeNameOf(name) : undefined;
    if (typeof value !== 'string') rest.push([name, value]);
    else if (name.toLowerCase() === CONTENT_TYPE) contentType = value;
    else rest.push([name, encodedAttribute === undefined ? value : percentDecode(encodedAttribute, value)]);
  }
  return readWireMessage({ contentType, headers: rest, body });
}
