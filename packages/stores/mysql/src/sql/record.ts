/**
 * Lists travel as bytes, both ways, so that no character set, collation or JSON dialect has a say. A record is UTF-8
 * fields between bytes that UTF-8 never has. Its last field may hold any bytes.
 */
export type Value = string | number | boolean | Uint8Array | null | undefined;

const SEPARATOR = '\xff';
const NULL = '\xfe';
const NON_ASCII = /[\u0080-\uffff]/;
export const SEPARATOR_SQL = "x'ff'";
const NULL_SQL = "x'fe'";
/** In a list, each record follows its length. */
export const LENGTH_DIGITS = 10;

/** One character for each byte. */
function bytesOf(value: Value): string {
  if (value === null || value === undefined) return NULL;
  if (typeof value === 'string') return NON_ASCII.test(value) ? Buffer.from(value).toString('latin1') : value;
  if (typeof value === 'object') return Buffer.from(value.buffer, value.byteOffset, value.length).toString('latin1');
  return String(Number(value));
}

/** A kind of record that the client sends. */
export class Layout<Name extends string> {
  /** Reads each field of the record in `v_record`. */
  readonly sql: Readonly<Record<Name, string>>;

  constructor(private readonly names: readonly Name[]) {
    const upTo = (count: number): string => `substring_index(v_record, ${SEPARATOR_SQL}, ${count})`;
    const field = (index: number): string =>
      index === names.length - 1
        ? `substring(v_record, ${index === 0 ? 1 : `length(${upTo(index)}) + 2`})`
        : `nullif(substring_index(${upTo(index + 1)}, ${SEPARATOR_SQL}, -1), ${NULL_SQL})`;
    this.sql = Object.fromEntries(names.map((name, index) => [name, field(index)])) as Record<Name, string>;
  }

  /** Gives the record as a list has it, with one character for each byte. */
  encode(values: Readonly<Partial<Record<Name, Value>>>): string {
    const record = this.names.map((name) => bytesOf(values[name])).join(SEPARATOR);
    return String(record.length).padStart(LENGTH_DIGITS, '0') + record;
  }
}

/** Texts between separators, for a membership test with `locate`. */
export const textSet = (texts: readonly string[]): Buffer =>
  Buffer.from(['', ...texts.map(bytesOf), ''].join(SEPARATOR), 'latin1');

/** Selects a record of texts and numbers for `fieldsOf`. */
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
