import { EXPIRIES_TO_SUSPECT, matchesPattern, type ClaimRequest } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { collapseGroupOf } from './collapse.js';
import { isWaiting, type Row } from './row.js';

/** Every row that the request could claim if it had no limit on count or bytes, in the order of claiming. */
export function claimable(state: BoxState, destination: string, request: ClaimRequest, now: number): Row[] {
  const inFlight = new Set(state.rowsOf(destination).flatMap((row) => (row.lease && collapseGroupOf(row)) ?? []));
  const groupIsInFlight = (row: Row): boolean => inFlight.has(collapseGroupOf(row) ?? '');
  const ranked = unleasedKeyGroups(state, destination).flatMap((rows) => {
    const end = rows.findIndex((row) => !isWanted(row, request, now) || groupIsInFlight(row));
    const run = withInheritedPriority(end < 0 ? rows : rows.slice(0, end));
    return request.headsOnly || request.only ? run.slice(0, 1) : run;
  });
  return ranked.sort((a, b) => b.priority - a.priority || a.row.message.seq - b.row.message.seq).map(({ row }) => row);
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

function isWanted(row: Row, { only, types, retries, dueBy = Infinity }: ClaimRequest, now: number): boolean {
  const { id, eventType, source } = row.message;
  const isSuspect = row.expiries >= EXPIRIES_TO_SUSPECT;
  const isKnown = types?.some(
    (type) => matchesPattern(type.pattern, eventType) && (type.source === null || type.source === source),
  );
  if (!isWaiting(row) || isKnown === false || isSuspect !== (only === 'suspect')) return false;
  if (typeof only === 'object') return id === only.id;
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
