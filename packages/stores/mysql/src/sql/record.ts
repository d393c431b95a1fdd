// The format in which lists are sent to the procedures and back. It is plain bytes, so that no character set, collation
// or JSON dialect affects it. A record is UTF-8 fields, separated by a byte that never occurs in UTF-8. Its last field
// may hold any bytes.

export type Value = string | number | boolean | Uint8Array | null | undefined;

const SEPARATOR = '\xff';
const NULL = '\xfe';
const NON_ASCII = /[\u0080-\uffff]/;
export const SEPARATOR_SQL = "x'ff'";
const NULL_SQL = "x'fe'";
/** In a list, each record is preceded by its length, in this many digits. */
export const LENGTH_DIGITS = 10;

/** Converts a value to its bytes, as a string with one character for each byte. */
function bytesOf(value: Value): string {
  if (value === null || value === undefined) return NULL;
  if (typeof value === 'string') return NON_ASCII.test(value) ? Buffer.from(value).toString('latin1') : value;
  if (typeof value === 'object') return Buffer.from(value.buffer, value.byteOffset, value.length).toString('latin1');
  return String(Number(value));
}

/** The fields of one kind of record that the client sends, with the code to write it and the SQL to read it. */
export class RecordLayout<Name extends string> {
  /** For each field, an SQL expression that reads it from the record in `v_record`. */
  readonly sql: Readonly<Record<Name, string>>;

  constructor(private readonly names: readonly Name[]) {
    const upTo = (count: number): string => `substring_index(v_record, ${SEPARATOR_SQL}, ${count})`;
    const field = (index: number): string =>
      index === names.length - 1
        ? `substring(v_record, ${index === 0 ? 1 : `length(${upTo(index)}) + 2`})`
        : `nullif(substring_index(${upTo(index + 1)}, ${SEPARATOR_SQL}, -1), ${NULL_SQL})`;
    this.sql = Object.fromEntries(names.map((name, index) => [name, field(index)])) as Record<Name, string>;
  }

  /** Encodes a record for a list, with its length first. The string has one character for each byte. */
  encode(values: Readonly<Partial<Record<Name, Value>>>): string {
    const record = this.names.map((name) => bytesOf(values[name])).join(SEPARATOR);
    return String(record.length).padStart(LENGTH_DIGITS, '0') + record;
  }
}

/** Joins texts with a separator before and after each, so that SQL can test for one with `locate`. */
export const textSet = (texts: readonly string[]): Buffer =>
  Buffer.from(['', ...texts.map(bytesOf), ''].join(SEPARATOR), 'latin1');

/** An SQL expression that builds a record of texts and numbers, which `fieldsOf` reads. */
export const recordSql = (...fields: readonly string[]): string =>
  `concat_ws(${SEPARATOR_SQL}, ${fields.map((field) => `ifnull(cast(${field} as binary), ${NULL_SQL})`).join(', ')})`;

export type Fields = readonly (string | null)[];

export function fieldsOf(record: Buffer | null | undefined): Fields {
  if (!record) return [];
  return record
    .toString('latin1')
    .split(SEPARATOR)
    .map((field) => (field === NULL ? null : NON_ASCII.test(field) ? Buffer.from(field, 'latin1').toString() : field));
}

/** Reads numbers that are joined by commas. */
export const numbersOf = (list: string | null | undefined): number[] => (list ? list.split(',').map(Number) : []);
