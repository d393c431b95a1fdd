import { randomUUID } from 'node:crypto';

/** Formats a count. A capped count is only a lower bound, and gets a `+`. */
export const count = (value: number, capped = false): string => `${value.toLocaleString('en-US')}${capped ? '+' : ''}`;

/** Formats a count with its noun, such as `1 dead letter` or `10,000+ messages`. */
export const amount = (value: number, noun: string, capped = false): string =>
  `${count(value, capped)} ${noun}${value === 1 && !capped ? '' : 's'}`;

/**
 * Serialises a value for an operator. A BigInt, which a payload written in SQL or decoded by a codec may hold, is
 * written as a number with all its digits.
 */
export function toJson(value: unknown, indent = 0): string {
  const marker = randomUUID();
  const text = JSON.stringify(
    value,
    (_, item: unknown) => (typeof item === 'bigint' ? `${marker}${item}` : item),
    indent,
  );
  return text.includes(marker) ? text.replace(new RegExp(`"${marker}(-?\\d+)"`, 'g'), '$1') : text;
}
