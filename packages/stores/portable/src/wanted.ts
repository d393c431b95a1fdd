// Which rows a claim's request asks for.
import type { Store } from '../../../core/src/index.js';
import { matchesPattern, type ClaimRequest } from '../../../kit/src/internal.js';
import type { Lane } from './row-format.js';
import { canCollapse, isSuspect, type Row } from './row.js';

export interface PortableClaimRequest extends ClaimRequest {
  /** Tells which rows count as due later than `dueBy` although they are not. This is for a clock that stands still. */
  readonly isLate?: (row: Pick<Row, 'seq' | 'dueAt'>) => boolean;
  /** Leaves out the rows that a newer one could replace. */
  readonly skipCollapsible?: boolean;
}

type Typed = Pick<Row, 'eventType' | 'source'>;

function isOfTypes(row: Typed, types: readonly Store.TypeFilter[]): boolean {
  return types.some(
    ({ pattern, source }) => (source === null || source === row.source) && matchesPattern(pattern, row.eventType),
  );
}

const hasWantedType = (row: Typed, { types }: ClaimRequest): boolean => !types || isOfTypes(row, types);

/** Whether the claim may take a row of this type that has no key, or is the first of its key. */
function mayStartWithType(row: Typed, request: ClaimRequest): boolean {
  const { startTypes, skipTypes = [] } = request;
  return hasWantedType(row, request) && (!startTypes || isOfTypes(row, startTypes)) && !isOfTypes(row, skipTypes);
}

const mayBeReplaced = (row: Row, { skipCollapsible = false }: PortableClaimRequest): boolean =>
  skipCollapsible && canCollapse(row);

export function mayStartWith(row: Row, request: PortableClaimRequest): boolean {
  return mayStartWithType(row, request) && !request.skipTenants?.includes(row.tenant) && !mayBeReplaced(row, request);
}

/** Whether the claim may start with the rows of a lane, as far as the lane tells. */
export function isWantedLane(lane: Lane, request: PortableClaimRequest): boolean {
  if (lane.collapses && request.skipCollapsible) return false;
  return mayStartWithType(lane, request) && (lane.kind === 'tenants' || !request.skipTenants?.includes(null));
}

export function isInTime(row: Row, { dueBy = Infinity, isLate }: PortableClaimRequest): boolean {
  return row.dueAt <= dueBy && !isLate?.(row);
}

/** Whether an ordinary claim may take an unleased row, if it also takes the rows ahead of it in its key. */
export function mayTake(row: Row, request: PortableClaimRequest): boolean {
  const isDue = row.state === 'ready' || row.state === 'parked';
  const isHeld = row.hold !== null || mayBeReplaced(row, request);
  return isDue && !isSuspect(row) && !isHeld && isInTime(row, request) && hasWantedType(row, request);
}
