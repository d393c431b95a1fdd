import { EXPIRIES_TO_SUSPECT, matchesPattern, type ClaimRequest } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { rivalryOf } from './collapse.js';
import { isWaiting, type Row } from './row.js';

/** Every row that the request could take if it had no bounds, in the order in which it takes them. */
export function claimable(state: BoxState, destination: string, request: ClaimRequest, now: number): Row[] {
  const inFlight = new Set(state.rowsOf(destination).flatMap((row) => (row.lease && rivalryOf(row)) ?? []));
  const waitsForRival = (row: Row): boolean => inFlight.has(rivalryOf(row) ?? '');
  const ranked = freeLines(state, destination).flatMap((line) => {
    const end = line.findIndex((row) => !isWanted(row, request, now) || waitsForRival(row));
    const run = lendPriority(end < 0 ? line : line.slice(0, end));
    return request.headsOnly || request.only ? run.slice(0, 1) : run;
  });
  return ranked.sort((a, b) => b.priority - a.priority || a.row.message.seq - b.row.message.seq).map(({ row }) => row);
}

/** The rows of each key that is in no lease, in order. A row without a key is a line of its own. */
export function freeLines(state: BoxState, destination: string): Row[][] {
  const lineOf = ({ message }: Row): string | number => message.key ?? message.seq;
  const leased = new Set(state.leasesOf(destination).flatMap((lease) => [...lease.rows.values()].map(lineOf)));
  const lines = new Map<string | number, Row[]>();
  for (const row of state.rowsOf(destination)) {
    const name = lineOf(row);
    if (!row.holdsKey || leased.has(name)) continue;
    const line = lines.get(name) ?? [];
    line.push(row);
    lines.set(name, line);
  }
  return [...lines.values()];
}

function isWanted(row: Row, { only, types, retries, dueBy = Infinity }: ClaimRequest, now: number): boolean {
  const { id, eventType, source } = row.message;
  const isSuspect = row.expiries >= EXPIRIES_TO_SUSPECT;
  const isKnown = types?.some(
    (type) => matchesPattern(type.pattern, eventType) && (type.source === null || type.source === source),
  );
  if (!isWaiting(row) || isKnown === false || isSuspect !== (only === 'suspect')) return false;
  if (typeof only === 'object') return id === only.id;
  const isInTime = row.dueAt < dueBy || (row.dueAt === dueBy && !row.recent);
  return row.dueAt <= now && isInTime && (retries || row.status !== 'retrying');
}

/** Ranks each row as high as any behind it, so that sorting by rank keeps the run in order. */
function lendPriority(run: readonly Row[]): { row: Row; priority: number }[] {
  let priority = -Infinity;
  return run
    .toReversed()
    .map((row) => ({ row, priority: (priority = Math.max(priority, row.message.priority)) }))
    .reverse();
}
