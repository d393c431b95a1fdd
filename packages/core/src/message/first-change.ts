import { isDate, isMap, isUint8Array } from 'node:util/types';
import { childPath, isRecord } from '../config/readers.js';

/** A 64-bit integer of the `long` package. */
const isLong = (value: unknown): value is { low: number; high: number; toString(): string } =>
  isRecord(value) && typeof value.low === 'number' && typeof value.high === 'number' && 'toNumber' in value;

function sameScalar(given: unknown, arrived: unknown): boolean {
  if (given === arrived || Object.is(given, arrived)) return true;
  if (typeof given === 'number' && Math.fround(given) === arrived) return true;
  // A library takes a 64-bit integer in several forms, and gives it back in one.
  const isWide = [given, arrived].some((value) => typeof value === 'bigint' || isLong(value));
  return isWide && String(given) === String(arrived);
}

/**
 * The path of the first value that a protobuf round trip has changed or dropped. What it adds, such as defaults for
 * fields that were left out, is no change.
 */
export function firstChange(given: unknown, arrived: unknown, path: string): string | undefined {
  if (given === undefined || given === null) return undefined;
  if (typeof given !== 'object' || isLong(given)) {
    return sameScalar(given, arrived) ? undefined : path;
  }
  if (isUint8Array(given)) return isUint8Array(arrived) && Buffer.compare(given, arrived) === 0 ? undefined : path;
  if (isDate(given)) return isDate(arrived) && given.getTime() === arrived.getTime() ? undefined : path;
  if (typeof arrived !== 'object' || arrived === null) return path;
  const isList = Array.isArray(given);
  const entries: Iterable<[unknown, unknown]> = isMap(given) ? given : Object.entries(given);
  for (const [key, value] of entries) {
    const name = String(key);
    // The libraries' own bookkeeping, such as $typeName and unknown fields.
    if (/^(\$typeName|\$type|\$unknowns?|_unknownFields)$/.test(name)) continue;
    const counterpart: unknown = isMap(arrived) ? arrived.get(key) : Reflect.get(arrived, name);
    const change = firstChange(value, counterpart, isList ? `${path}[${name}]` : childPath(path, name));
    if (change !== undefined) return change;
  }
  return undefined;
}
