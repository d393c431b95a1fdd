// Which rows a claim's request asks for.
import type { Store } from '../../../core/src/index.js';
import { matchesPattern, type ClaimRequest } from '../../../kit/src/internal.js';
import { isSuspect, type Row } from './row.js';

export interface PortableClaimRequest extends ClaimRequest {
  /** Tells which rows count as due later than `dueBy` although they are not. This is for a clock that stands still. */
  readonly isLate?: (row: Pick<Row, 'seq' | 'dueAt'>) => boolean;
}

type Typed = Pick<Row, 'eventType' | 'source'>;

function isOfTypes(row: Typed, types: readonly Store.TypeFilter[]): boolean {
  return types.some(
    ({ pattern, source }) => (source === null || source === row.source) && matchesPattern(pattern, row.eventType),
  );
}

const hasWantedType = (row: Typed, { types }: ClaimRequest): boolean => !types || isOfTypes(row, types);

/** Whether the claim may take a row of this type that has no key, or is the first of its key. */
export function mayStartWithType(row: Typed, request: ClaimRequest): boolean {
  const { startTypes, skipTypes = [] } = request;
  return hasWantedType(row, request) && (!startTypes || isOfTypes(row, startTypes)) && !isOfTypes(row, skipTypes);
}

export function mayStartWith(row: Row, request: ClaimRequest): boolean {
  return mayStartWithType(row, request) && !request.skipTenants?.includes(row.tenant);
}

export function isInTime(row: Row, { dueBy = Infinity, isLate }: PortableClaimRequest): boolean {
  return row.dueAt <= dueBy && !isLate?.(row);
}

/** Whether an ordinary claim may take an unleased row, if it also takes the rows ahead of it in its key. */
export function mayTake(row: Row, request: PortableClaimRequest): boolean {
  const isDue = row.state === 'ready' || row.state === 'parked';
  return isDue && !isSuspect(row) && row.hold === null && isInTime(row, request) && hasWantedType(row, request);
}
