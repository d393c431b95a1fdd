import type { OutgoingMessage } from './client.js';

const MAX_ATTRIBUTES = 100;
const MAX_NAME_BYTES = 256;
const MAX_VALUE_BYTES = 1024;
/** An upper bound on the bytes that the wire format adds to a message or an attribute. */
const FRAMING_BYTES = 16;
/** Pub/Sub accepts 10 MB in a request. Some room is left for the topic's name and the client's tracing attribute. */
export const MAX_MESSAGE_BYTES = 10_000_000 - 1024;
/** The client replaces this with the project's id in any text that it sends, which would corrupt a key or attribute. */
export const PROJECT_PLACEHOLDER = '{{projectId}}';

export const isGoogleAttribute = (name: string): boolean => /^goog/i.test(name);

export function fitsAsAttributes(attributes: Readonly<Record<string, string>>): boolean {
  const entries = Object.entries(attributes);
  // Stay below the limit, because the client adds one attribute of its own when tracing is on.
  return (
    entries.length < MAX_ATTRIBUTES &&
    entries.every(
      ([name, value]) =>
        Buffer.byteLength(name) <= MAX_NAME_BYTES &&
        Buffer.byteLength(value) <= MAX_VALUE_BYTES &&
        !value.includes(PROJECT_PLACEHOLDER),
    )
  );
}

export function sizeOf({ data, attributes, orderingKey = '' }: OutgoingMessage): number {
  const parts = [data, orderingKey, ...Object.entries(attributes).map((attribute) => attribute.join(''))];
  return parts.reduce((sum, part) => sum + Buffer.byteLength(part) + FRAMING_BYTES, 0);
}
