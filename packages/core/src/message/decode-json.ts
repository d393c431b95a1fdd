import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';

// Sixteen separate `\d` are faster than `\d{16}`, because the regular expression engine can then skip ahead.
const SIXTEEN_DIGITS = new RegExp('\\d'.repeat(16));
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

function survivesAsNumber(literal: string): boolean {
  const value = Number(literal);
  return String(value) === literal || (Number.isFinite(value) && BigInt(value) === BigInt(literal));
}

/**
 * Turns each integer that a `number` would round into a string that starts with `marker`. `text` must be valid JSON.
 */
function markLongIntegers(text: string, marker: string): string {
  const token = /"|-?\d[\d.eE+-]*/g;
  let marked = '';
  let copied = 0;
  for (let found = token.exec(text); found; found = token.exec(text)) {
    const [literal] = found;
    if (literal === '"') {
      let at = token.lastIndex;
      while (text.charCodeAt(at) !== QUOTE) at += text.charCodeAt(at) === BACKSLASH ? 2 : 1;
      token.lastIndex = at + 1;
    } else if (/^-?\d{16,}$/.test(literal) && !survivesAsNumber(literal)) {
      marked += `${text.slice(copied, found.index)}"${marker}${literal}"`;
      copied = token.lastIndex;
    }
  }
  return marked + text.slice(copied);
}

/**
 * Parses UTF-8 JSON, with or without a byte-order mark. An integer that a `number` would round becomes a BigInt. Only a
 * sender in another language can have written one. The errors never quote the input.
 */
export function decodeJson(bytes: Uint8Array): unknown {
  const start = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? 3 : 0;
  const buffer = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const text = buffer.toString('utf8', start);
  if (text.includes('\ufffd') && !isUtf8(bytes)) throw new SyntaxError('it is not UTF-8 text');
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new SyntaxError('it is not valid JSON');
  }
  if (!SIXTEEN_DIGITS.test(text)) return value;
  const marker = randomUUID();
  const marked = markLongIntegers(text, marker);
  if (marked.length === text.length) return value;
  return JSON.parse(marked, (_name, item: unknown) =>
    typeof item === 'string' && item.startsWith(marker) ? BigInt(item.slice(marker.length)) : item,
  );
}
