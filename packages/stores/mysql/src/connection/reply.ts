import type { Command, Packet } from './mysql2-shapes.js';

const OK = 0x00;
const EOF = 0xfe;
const ERROR = 0xff;
/** A row can start with the same byte as an EOF, but is longer. */
const LONGEST_EOF = 8;
const IN_TRANSACTION = 1;

/** `other` answers something that is no statement, such as a reset, which may have ended a transaction. */
export type Reply =
  | { readonly inTransaction: boolean }
  | { readonly errno: number; readonly sqlState: string }
  | { readonly other: true };

/** Where the length-encoded number at `at` ends. */
function skipNumber(buffer: Buffer, at: number): number {
  const first = buffer.readUInt8(at);
  return at + (first < 0xfc ? 1 : first === 0xfc ? 3 : first === 0xfd ? 4 : 9);
}

/** What a packet says about the transaction, if anything. mysql2 reads the same fields, but keeps them to itself. */
export function readReply({ buffer, offset, end }: Packet, command: Command | null | undefined): Reply | undefined {
  const kind = buffer[offset];
  if (kind === ERROR) {
    return { errno: buffer.readUInt16LE(offset + 1), sqlState: buffer.toString('latin1', offset + 4, offset + 9) };
  }
  if (!command?.resultsetHeader) return { other: true };
  const flagsAt = (at: number): Reply => ({ inTransaction: (buffer.readUInt16LE(at) & IN_TRANSACTION) !== 0 });
  if (kind === EOF && end - offset <= LONGEST_EOF) return flagsAt(offset + 3);
  if (kind !== OK || command.next !== command.resultsetHeader) return undefined;
  // The flags follow the count of affected rows and the last insert id.
  return flagsAt(skipNumber(buffer, skipNumber(buffer, offset + 1)));
}
