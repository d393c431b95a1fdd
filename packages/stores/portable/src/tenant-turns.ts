// The tenants stand in a ring, in the order of their hashes, and each claim goes on from where the last one stopped.
import type { Row } from './row.js';

/** A row that a claim could take. */
export interface Candidate {
  readonly row: Row;
  /** The rank of its own priority, or of a higher one that a later row of its key lends it. */
  readonly rank: number;
  /** The place in the ring of the tenant in whose turn it is taken. */
  readonly turn: number;
}

/**
 * The place that had the last turn, for each rank. With one place for all, each urgent message would move the others'
 * turn back to its own tenant.
 */
export type LastTurns = Record<number, number | undefined>;

/** How many ranks a `tenantTurn` remembers before it starts afresh, so that it stays short. */
const MAX_RANKS = 100;

export const readTurns = (tenantTurn = '{}'): LastTurns => JSON.parse(tenantTurn) as LastTurns;

/** How many rows a tenant gets in one turn. */
export const shareOf = (limit: number): number => Math.max(1, Math.ceil(limit / 10));

export const byRankAndSeq = (a: Candidate, b: Candidate): number => a.rank - b.rank || a.row.seq - b.row.seq;

/** Sorts candidates into the order of claiming: by priority, and then a share for each tenant in turn. */
export function inTurns(candidates: readonly Candidate[], lastTurns: LastTurns, share: number): Candidate[] {
  const sorted = candidates.toSorted(byRankAndSeq);
  if (sorted.every(({ turn }) => turn === sorted[0]?.turn)) return sorted;
  const counts = new Map<string, number>();
  return sorted
    .map((candidate) => {
      const { rank, turn } = candidate;
      const before = counts.get(`${rank} ${turn}`) ?? 0;
      counts.set(`${rank} ${turn}`, before + 1);
      // A tenant that the ring has already passed starts in the next lap.
      return { candidate, rank, turn, lap: Math.floor(before / share) + (turn <= (lastTurns[rank] ?? -1) ? 1 : 0) };
    })
    .sort((a, b) => a.rank - b.rank || a.lap - b.lap || a.turn - b.turn)
    .map(({ candidate }) => candidate);
}

/** The `tenantTurn` after a claim has taken these candidates, in this order. */
export function turnAfter(taken: readonly Candidate[], lastTurns: LastTurns): string {
  const turns = Object.keys(lastTurns).length > MAX_RANKS ? {} : { ...lastTurns };
  for (const { rank, turn } of taken) turns[rank] = turn;
  return JSON.stringify(turns);
}
