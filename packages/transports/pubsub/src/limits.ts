import type { OutgoingMessage } from './client.js';

const MAX_ATTRIBUTES = 100;
const MAX_NAME_BYTES = 256;
const MAX_VALUE_BYTES = 1024;
/** More than the tags and lengths around a message or an attribute can take. */
const FRAMING_BYTES = 16;
/** The service takes 10 MB in a request. The rest is for the topic's name and the client's tracing attribute. */
export const MAX_MESSAGE_BYTES = 10_000_000 - 1024;
/** The client replaces this, in any text that it sends, with the project's id. */
export const PROJECT_PLACEHOLDER = '{{projectId}}';

export const isGoogleAttribute = (name: string): boolean => /^goog/i.test(name);

export function fitsAsAttributes(attributes: Readonly<Record<string, string>>): boolean {
  const entries = Object.entries(attributes);
  // One is left for the client, which adds its own when tracing is on.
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
