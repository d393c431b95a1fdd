import { randomUUID } from 'node:crypto';

/** JSON to show to an operator. A BigInt, which a payload from SQL or a codec can hold, is a number with all its digits. */
export function toJson(value: unknown, indent = 0): string {
  const marker = randomUUID();
  const text = JSON.stringify(
    value,
    (_, item: unknown) => (typeof item === 'bigint' ? `${marker}${item}` : item),
    indent,
  );
  return text.includes(marker) ? text.replace(new RegExp(`"${marker}(-?\\d+)"`, 'g'), '$1') : text;
}
