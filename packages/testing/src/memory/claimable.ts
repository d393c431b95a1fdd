import type { Store } from '../../../core/src/index.js';
import { EXPIRIES_TO_SUSPECT, matchesPattern, type ClaimRequest } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { collapseGroupOf } from './collapse.js';
import { isWaiting, type Row } from './row.js';
import type { Candidate } from './tenant-turns.js';

/** Every row that the request could claim if it had no limit on count or bytes. */
export function claimable(state: BoxState, destination: string, request: ClaimRequest, now: number): Candidate[] {
  const inFlight = new Set(state.rowsOf(destination).flatMap((row) => (row.lease && collapseGroupOf(row)) ?? []));
  const groupIsInFlight = (row: Row): boolean => inFlight.has(collapseGroupOf(row) ?? '');
  return unleasedKeyGroups(state, destination).flatMap((rows) => {
    const [first] = rows;
    if (!first || !mayStart(first, request)) return [];
    const tenant = first.message.tenant ?? null;
    const end = rows.findIndex((row) => !isWanted(row, request, now) || groupIsInFlight(row));
    const run = withInheritedPriority(end < 0 ? rows : rows.slice(0, end)).map((ranked) => ({ ...ranked, tenant }));
    return request.headsOnly || request.only ? run.slice(0, 1) : run;
  });
}

/** The rows of each key that has no row in a lease, in order. A row without a key is a group of its own. */
export function unleasedKeyGroups(state: BoxState, destination: string): Row[][] {
  const groupOf = ({ message }: Row): string | number => message.key ?? message.seq;
  const leased = new Set(state.leasesOf(destination).flatMap((lease) => [...lease.rows.values()].map(groupOf)));
  const groups = new Map<string | number, Row[]>();
  for (const row of state.rowsOf(destination)) {
    const name = groupOf(row);
    if (!row.holdsKey || leased.has(name)) continue;
    const rows = groups.get(name) ?? [];
    rows.push(row);
    groups.set(name, rows);
  }
  return [...groups.values()];
}

function isOfTypes({ message }: Row, types: readonly Store.TypeFilter[]): boolean {
  return types.some(
    ({ pattern, source }) =>
      matchesPattern(pattern, message.eventType) && (source === null || source === message.source),
  );
}

/** Whether a row passes the conditions that apply only to the first row of a key, and to a row without a key. */
function mayStart(row: Row, { startTypes, skipTypes = [], skipTenants = [] }: ClaimRequest): boolean {
  if (startTypes && !isOfTypes(row, startTypes)) return false;
  return !isOfTypes(row, skipTypes) && !skipTenants.includes(row.message.tenant ?? null);
}

function isWanted(row: Row, { only, types, retries, dueBy = Infinity }: ClaimRequest, now: number): boolean {
  const isSuspect = row.expiries >= EXPIRIES_TO_SUSPECT;
  if (!isWaiting(row) || (types && !isOfTypes(row, types)) || isSuspect !== (only === 'suspect')) return false;
  if (typeof only === 'object') return row.message.id === only.id;
  const isInTime = row.dueAt < dueBy || (row.dueAt === dueBy && !row.dueSinceReport);
  return row.dueAt <= now && isInTime && (retries || row.status !== 'retrying');
}

/**
 * Gives each row the highest priority of itself and the rows behind it, so that sorting keeps a key's rows in order.
 */
function withInheritedPriority(run: readonly Row[]): { row: Row; priority: number }[] {
  let priority = -Infinity;
  return run
    .toReversed()
    .map((row) => ({ row, priority: (priority = Math.max(priority, row.message.priority)) }))
    .reverse();
}
