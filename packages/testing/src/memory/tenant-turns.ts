import type { Row } from './row.js';

/** A row that a claim could take. */
export interface Candidate {
  readonly row: Row;
  /** Its own priority, or a higher one that a later row of its key lends it. */
  readonly priority: number;
  /** The tenant in whose turn it is taken, which is that of its key's first row. */
  readonly tenant: string | null;
}

/**
 * The place in the cycle that had the last turn, for each priority. With one place for all priorities, each urgent
 * message would move the others' turn back to its own tenant.
 */
type LastTurns = Record<number, string | undefined>;

const readTurns = (tenantTurn = '{}'): LastTurns => JSON.parse(tenantTurn) as LastTurns;

/** Text by which the tenants are sorted into a cycle. The messages without a tenant come first. */
const placeOf = (tenant: string | null): string => (tenant === null ? '' : `:${tenant}`);

export function byPriorityAndSeq(a: Candidate, b: Candidate): number {
  return b.priority - a.priority || a.row.message.seq - b.row.message.seq;
}

/** Sorts candidates into the order of claiming: by priority, and then one for each tenant in turn. */
export function inTurns(candidates: readonly Candidate[], tenantTurn: string | undefined): Candidate[] {
  const lastTurns = readTurns(tenantTurn);
  const rounds = new Map<string, number>();
  const turns = candidates.toSorted(byPriorityAndSeq).map((candidate) => {
    const { priority } = candidate;
    const place = placeOf(candidate.tenant);
    const last = lastTurns[priority];
    // A tenant that the cycle has already passed starts in the next round.
    const round = rounds.get(`${priority}${place}`) ?? (last !== undefined && place <= last ? 1 : 0);
    rounds.set(`${priority}${place}`, round + 1);
    return { candidate, priority, round, place };
  });
  return turns
    .sort((a, b) => b.priority - a.priority || a.round - b.round || (a.place < b.place ? -1 : 1))
    .map(({ candidate }) => candidate);
}

/** The `tenantTurn` after a claim has taken these candidates, in this order. */
export function turnAfter(taken: readonly Candidate[], tenantTurn: string | undefined): string {
  const lastTurns = readTurns(tenantTurn);
  for (const { priority, tenant } of taken) lastTurns[priority] = placeOf(tenant);
  return JSON.stringify(lastTurns);
}
