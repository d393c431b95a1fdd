import type { EncodedPayload, OutboxMessage } from '../../../core/src/index.js';
import { asksForCodec, isJsonContentType } from '../../../core/src/internal.js';
import { CONTENT_TYPE_ATTRIBUTE, toEventParts } from './cloud-event.js';

export const STRUCTURED_CONTENT_TYPE = 'application/cloudevents+json';

/** The options of `toStructuredCloudEvent`. */
export interface StructuredOptions {
  /** @internal Further attributes. */
  readonly extensions?: Readonly<Record<string, string>>;
  /** Sends even a JSON payload as `data_base64`, for a transport that would parse it and round its large numbers. */
  readonly opaque?: boolean;
}

/**
 * Whether a payload can be embedded as JSON, which may be parsed and serialized again in transit. If it has a codec,
 * that must not change its text, because a codec may depend on details such as a decimal's digits.
 */
export function survivesJsonRoundTrip({ contentType, body }: EncodedPayload): boolean {
  if (!isJsonContentType(contentType)) return false;
  if (!asksForCodec(contentType)) return true;
  const text = Buffer.from(body).toString();
  try {
    return JSON.stringify(JSON.parse(text)) === text;
  } catch {
    return false;
  }
}

/**
 * Encodes a message as one JSON document, of the content type `application/cloudevents+json`. Use it for a transport
 * that has no headers. `source` names the sending service.
 */
export function toStructuredCloudEvent(
  message: OutboxMessage,
  source: string,
  options: StructuredOptions = {},
): Buffer {
  const { extensions, opaque } = options;
  const event = toEventParts(message, { source, isPlainHeader: () => false });
  const { [CONTENT_TYPE_ATTRIBUTE]: datacontenttype = event.contentType, ...attributes } = event.attributes;
  const head = { ...attributes, ...extensions, datacontenttype };
  const body = Buffer.from(event.body.buffer, event.body.byteOffset, event.body.byteLength);
  if (opaque === true || !survivesJsonRoundTrip({ contentType: datacontenttype, body })) {
    return Buffer.from(JSON.stringify({ ...head, data_base64: body.toString('base64') }));
  }
  // The stored text is inserted without parsing, so that no number is rounded. That is safe, because it was checked to
  // be a single JSON value when the message was written.
  return Buffer.from(`${JSON.stringify(head).slice(0, -1)},"data":${body.toString().replace(/^\ufeff/, '')}}`);
}
