import { isDate, isUint8Array } from 'node:util/types';
import { oneOrMore, refuse, type Reader } from '../../../kit/src/internal.js';

type Part = string | number | bigint | boolean | Date | Uint8Array;

/** What identifies a row: one value, or the parts of a composite key. */
export type RowId = Part | readonly Part[];

const readPart: Reader<string> = (value, path) => {
  if (typeof value === 'string') return value;
  if (typeof value === 'bigint' || typeof value === 'boolean') return String(value);
  // A larger number may have been rounded to another row's id.
  if (typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER) return String(value);
  if (isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  if (isUint8Array(value)) return `\\x${Buffer.from(value).toString('hex')}`;
  return refuse(path, value, 'a string, safe number, BigInt, boolean, Date or bytes (is the row saved yet?)');
};

/**
 * Converts a row's id to text. The result equals that of `row_id` in the PostgreSQL schema, except for a time, which
 * SQL writes with an offset.
 */
export const readRowId: Reader<string> = (value, path) => {
  const parts = oneOrMore(readPart)(value, path);
  return parts.length === 1 ? parts.join() : JSON.stringify(parts);
};
