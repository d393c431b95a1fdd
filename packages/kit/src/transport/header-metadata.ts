import type { Metadata } from '../../../core/src/index.js';

const UNSTORABLE = /[\0\p{Cs}]/u;

/** Keeps the headers that are text, numbers or booleans. No message is refused for a header that is something else. */
export function metadataOf(headers: Iterable<readonly [string, unknown]>): Metadata {
  const entries: [string, string][] = [];
  for (const [name, value] of headers) {
    if (!['string', 'number', 'bigint', 'boolean'].includes(typeof value)) continue;
    const text = String(value);
    if (name !== '' && !UNSTORABLE.test(name) && !UNSTORABLE.test(text)) entries.push([name, text]);
  }
  return Object.fromEntries(entries);
}
