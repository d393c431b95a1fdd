import { asksForCodec } from '../../../core/src/message/content-type.js';
import type { OutboxMessage } from '../../../core/src/message/messages.js';
import { isJsonContentType, type EncodedPayload } from '../../../core/src/message/payload.js';
import { CONTENT_TYPE_ATTRIBUTE, toCloudEvent } from './cloud-event.js';

export const STRUCTURED_CONTENT_TYPE = 'application/cloudevents+json';

export interface StructuredOptions {
  readonly source: string;
  /** Further attributes. */
  readonly extensions?: Readonly<Record<string, string>>;
  /** Sends even JSON as `data_base64`, past a transport that would parse it and round its numbers. */
  readonly opaque?: boolean;
}

/** Whether it may be parsed and written again on its way. A codec reads the text itself, such as a decimal's digits. */
export function travelsAsJson({ contentType, body }: EncodedPayload): boolean {
  if (!isJsonContentType(contentType)) return false;
  if (!asksForCodec(contentType)) return true;
  const text = Buffer.from(body).toString();
  try {
    return JSON.stringify(JSON.parse(text)) === text;
  } catch {
    return false;
  }
}

/** A message as a structured CloudEvent in JSON, for a transport where only the body is kept, or only it is trusted. */
export function toStructuredEvent(message: OutboxMessage, { source, extensions, opaque }: StructuredOptions): Buffer {
  const event = toCloudEvent(message, { source, isPlainHeader: () => false });
  const { [CONTENT_TYPE_ATTRIBUTE]: datacontenttype = event.contentType, ...attributes } = event.attributes;
  const head = { ...attributes, ...extensions, datacontenttype };
  const body = Buffer.from(event.body.buffer, event.body.byteOffset, event.body.byteLength);
  if (opaque === true || !travelsAsJson({ contentType: datacontenttype, body })) {
    return Buffer.from(JSON.stringify({ ...head, data_base64: body.toString('base64') }));
  }
  // The stored text is spliced in, so that no number is rounded. It was checked to be one JSON value when written.
  return Buffer.from(`${JSON.stringify(head).slice(0, -1)},"data":${body.toString().replace(/^\ufeff/, '')}}`);
}
