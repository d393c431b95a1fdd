import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { ConfigurationError } from '../../../../core/src/index.js';
import { errorLine } from '../../../../core/src/internal.js';

/** Throws for a mistake that has a line but no option path, such as a wrong encoding or a syntax error. */
export type Fail = (line: number, problem: string) => never;

const SAVE = 'Save the file as UTF-8.';

function decode(bytes: Buffer, fail: Fail): string {
  const [first, second] = bytes;
  // A config file starts with ASCII, so a zero among its first two bytes means UTF-16 even without a byte-order mark.
  const bigEndian = first === 0xfe || first === 0;
  if (bigEndian || first === 0xff || second === 0) {
    const text = new TextDecoder(bigEndian ? 'utf-16be' : 'utf-16le').decode(bytes);
    return text.includes('\0') || bytes.length % 2 === 1 ? fail(1, `This is neither UTF-8 nor UTF-16. ${SAVE}`) : text;
  }
  if (isUtf8(bytes)) return new TextDecoder().decode(bytes);
  const lines = bytes.toString('latin1').split(/\r\n?|\n/);
  const broken = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
  return fail(broken + 1, `This line is not UTF-8, and its code page cannot be known. ${SAVE}`);
}

/** Reads UTF-8 or UTF-16, with or without a byte-order mark, and with any line endings. */
export function decodeText(bytes: Buffer, fail: Fail): string {
  return decode(bytes, fail).replace(/\r+\n|\r/g, '\n');
}

export const failIn =
  (path: string): Fail =>
  (line, problem) => {
    throw new ConfigurationError(`${path}, line ${line}: ${problem}`);
  };

export async function readText(path: string): Promise<string> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw new ConfigurationError(`${path} cannot be read: ${errorLine(error)}`);
  });
  return decodeText(bytes, failIn(path));
}
