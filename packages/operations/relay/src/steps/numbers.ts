import { encodeJson } from '../../../../core/src/internal.js';

const LONG_FRACTION = /-?(?<![\d.])(?=[\d.]{17})\d+\.\d+(?:e[+-]?\d+)?/gi;

/** Encodes a decoded payload as JSON again. A BigInt keeps all its digits, and a value that JSON cannot hold throws. */
export const exactJson = (value: unknown): Buffer =>
  encodeJson(value, 'its result', { payloadBytes: Infinity, payloadDepth: 1000, bigInts: true });

export const isUnsafeNumber = (value: unknown): boolean =>
  typeof value === 'bigint' || (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER);

export function containsAny(value: unknown, test: (item: unknown) => boolean): boolean {
  return typeof value === 'object' && value !== null
    ? Object.values(value).some((item) => containsAny(item, test))
    : test(value);
}

/**
 * Finds the decimals in this JSON that have more digits than a double can hold, as SQL's `numeric` may. It returns the
 * rounded values that parsing gives for them.
 */
export function roundedDecimals(json: Uint8Array): Set<unknown> {
  const literals = Buffer.from(json).toString('latin1').match(LONG_FRACTION) ?? [];
  const isRounded = (literal: string): boolean => {
    const digits = literal.replace(/e.*|\D/gi, '').replace(/^0+/, '');
    return /[1-9]/.test(digits.slice(17)) || (!/e/i.test(literal) && isUnsafeNumber(Number(literal)));
  };
  return new Set(literals.filter(isRounded).map(Number));
}
