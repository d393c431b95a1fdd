import { createHash } from 'node:crypto';
import type { Store } from '../../../../core/src/index.js';
import { isExactType, likePattern, type Queue } from '../../../../kit/src/internal.js';
import type { ArgumentsOf } from './encode.js';
import { LANE_TYPE_BYTES } from './fragments.js';
import type { claim } from './procedures/claim.js';
import { LIST_BITS } from './procedures/filters.js';
import { textSet } from './record.js';
import { latestTurns } from './turns.js';

/** The most messages in one claim. A lease's row has room for this many, and the server searches its list linearly. */
const MAX_CLAIM_SIZE = 1000;

type Types = readonly Store.TypeFilter[];

const hex = (text: string): string => Buffer.from(text).toString('hex');

const exactNames = (types: Types | undefined): Buffer | undefined =>
  types && textSet(types.filter(isExactType).map(({ pattern }) => pattern));

const otherFilters = (types: Types | undefined, listBit: number): string[] =>
  (types ?? [])
    .filter((type) => !isExactType(type))
    .map(({ pattern, source }) =>
      JSON.stringify([hex(likePattern(pattern, '!')), source === null ? '*' : hex(source), listBit]),
    );

/** Drops a list that every message matches, so that the server need not test it. */
const unlessAll = (types: Types | undefined): Types | undefined =>
  types?.some(({ pattern, source }) => pattern === '*' && source === null) ? undefined : types;

/** What every `lane` that the pattern can match begins with, in hexadecimal. See `laneOf`. */
function lanePrefix({ pattern, source }: Store.TypeFilter): string {
  const [start = ''] = pattern.split('*', 1);
  const type = hex(start).slice(0, 2 * LANE_TYPE_BYTES);
  if (start !== pattern) return type;
  if (source === null) return `${type}ff`;
  const hash = createHash('sha256').update(`${hex(pattern)}ff${hex(source)}`, 'hex');
  return `${type}ff${hash.digest('hex').slice(0, 32)}`;
}

const lanePrefixes = (types: Types | undefined): string =>
  (types?.map(lanePrefix).sort() ?? ['']).map((prefix) => `${prefix},`).join('');

/** The number that `tenantHashOf` gives in SQL. */
const tenantHash = (tenant: string | null): bigint =>
  tenant === null ? 0n : BigInt(`0x${createHash('sha256').update(tenant).digest('hex').slice(0, 15)}`);

export function encodeClaim(queue: Queue, request: Store.ClaimRequest): ArgumentsOf<typeof claim> {
  const { skipTypes, skipTenants = [], only } = request;
  const [types, startTypes] = [request.types, request.startTypes].map(unlessAll);
  const patterns = [
    ...otherFilters(types, LIST_BITS.types),
    ...otherFilters(startTypes, LIST_BITS.startTypes),
    ...otherFilters(skipTypes, LIST_BITS.skipTypes),
  ];
  return {
    ...queue,
    ...request,
    limit: Math.min(request.limit, MAX_CLAIM_SIZE),
    after: request.after ?? 0,
    headsOnly: request.headsOnly ?? false,
    types: exactNames(types),
    startTypes: exactNames(startTypes),
    skipTypes: exactNames(skipTypes),
    patterns: patterns.join() || null,
    skipTenants: skipTenants.map(tenantHash).join() || null,
    prefixes: lanePrefixes(startTypes ?? types),
    turns: latestTurns(request.tenantTurn ?? ''),
    suspect: only === 'suspect',
    id: typeof only === 'object' ? only.id : null,
  };
}
