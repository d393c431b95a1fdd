import { encodeJson } from '../../../../core/src/internal.js';

const LONG_FRACTION = /-?(?<![\d.])(?=[\d.]{17})\d+\.\d+(?:e[+-]?\d+)?/gi;

/** A body for what was decoded from one: a BigInt keeps all its digits, and what JSON cannot hold is refused. */
export const exactJson = (value: unknown): Buffer =>
  encodeJson(value, 'its result', { payloadBytes: Infinity, payloadDepth: 1000, bigInts: true });

export const isBeyondDouble = (value: unknown): boolean =>
  typeof value === 'bigint' || (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER);

export function holds(value: unknown, test: (item: unknown) => boolean): boolean {
  return typeof value === 'object' && value !== null
    ? Object.values(value).some((item) => holds(item, test))
    : test(value);
}

/** What parsing makes of the decimals in this JSON that have more digits than any double, as SQL's `numeric` may. */
export function roundedDecimals(json: Uint8Array): Set<unknown> {
  const literals = Buffer.from(json).toString('latin1').match(LONG_FRACTION) ?? [];
  const isRounded = (literal: string): boolean => {
    const digits = literal.replace(/e.*|\D/gi, '').replace(/^0+/, '');
    return /[1-9]/.test(digits.slice(17)) || (!/e/i.test(literal) && isBeyondDouble(Number(literal)));
  };
  return new Set(literals.filter(isRounded).map(Number));
}
