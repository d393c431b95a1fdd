// The second half of a claim: following the nominees' keys to the rows that can be taken, and parking the rest.
import { firstRowsOfKeys, park } from './keys.js';
import type { QueueStep } from './queue-step.js';
import type { Nominees } from './nominate.js';
import { rankOfPriority } from './row-format.js';
import { priorityOf, type Row } from './row.js';
import { inTurns, readTurns, shareOf, type Candidate } from './tenant-turns.js';
import { mayStartWith, mayTake, type PortableClaimRequest } from './wanted.js';

/** A patient claim parks nothing behind a lease that is younger than this, because it will probably end soon. */
const YOUNG_LEASE_MS = 100;
/** A lease lists the key of each row. This many characters in all keep it within MongoDB's limit for a document. */
const MAX_LEASED_KEY_LENGTH = 2 ** 20;

export interface Picked {
  /** In the order of their turns. */
  readonly taken: readonly Candidate[];
  readonly parked: readonly Row[];
  readonly more: boolean;
  /** Set if only young leases are in the way. It is the time until the first of them is no longer young. */
  readonly waitMs?: number;
}

export async function pick(queueStep: QueueStep, nominees: Nominees, request: PortableClaimRequest): Promise<Picked> {
  const candidates: Candidate[] = [];
  const parked: Row[] = [];
  const nomineesByKey = new Map<string, Candidate[]>();
  const leases = nominees.candidates.some(({ row }) => row.key !== null) ? queueStep.leasesByKey() : undefined;
  let waitMs = Infinity;
  for (const nominee of nominees.candidates) {
    const { key } = nominee.row;
    const lease = key === null ? undefined : leases?.get(key);
    if (key === null) {
      candidates.push(nominee);
    } else if (!lease) {
      const ofKey = nomineesByKey.get(key) ?? [];
      nomineesByKey.set(key, ofKey);
      ofKey.push(nominee);
    } else if (request.patient && lease.startedAt + YOUNG_LEASE_MS > queueStep.now) {
      waitMs = Math.min(waitMs, lease.startedAt + YOUNG_LEASE_MS - queueStep.now, YOUNG_LEASE_MS);
    } else {
      parked.push(nominee.row);
    }
  }

  const firstRows = await readFirstRows(queueStep, nomineesByKey, request);
  for (const [key, ofKey] of nomineesByKey) {
    const run = runOf(firstRows.get(key) ?? [], ofKey, request);
    for (const candidate of run) candidates.push(candidate);
    if (run.length === 0) for (const { row } of ofKey) parked.push(row);
  }
  await park(queueStep, parked);

  const taken = withinLimits(inTurns(candidates, readTurns(request.tenantTurn), shareOf(request.limit)), request);
  if (nominees.more && candidates.length + parked.length === 0 && waitMs < Infinity)
    return { taken, parked, more: false, waitMs };
  return { taken, parked, more: nominees.more || taken.length < candidates.length };
}

/** Reads an even part of the limit from each key, or more from a key that has more nominees than that. */
async function readFirstRows(
  queueStep: QueueStep,
  nomineesByKey: ReadonlyMap<string, readonly Candidate[]>,
  { limit, headsOnly }: PortableClaimRequest,
): Promise<Map<string | null, Row[]>> {
  const keys = [...nomineesByKey.keys()];
  if (headsOnly) return firstRowsOfKeys(queueStep, 'byKey', keys, 1);
  const evenPart = Math.ceil(limit / keys.length);
  // The depths rise in large steps, so that there are few reads, and none goes far deeper into a key than is needed.
  const keysByDepth = new Map<number, string[]>();
  for (const [key, { length }] of nomineesByKey) {
    let depth = evenPart;
    while (depth < Math.min(length, limit)) depth = Math.min(depth * 4, limit);
    const group = keysByDepth.get(depth) ?? [];
    keysByDepth.set(depth, group);
    group.push(key);
  }
  const firstRows = new Map<string | null, Row[]>();
  for (const [depth, group] of keysByDepth) {
    const needed = group.reduce((most, key) => Math.max(most, nomineesByKey.get(key)?.length ?? 0), evenPart);
    for (const [key, rows] of await firstRowsOfKeys(queueStep, 'byKey', group, Math.min(depth, needed))) {
      firstRows.set(key, rows);
    }
  }
  return firstRows;
}

/**
 * Those of a key's first rows that can be taken together. Each gets the best rank of itself and of what is behind it, so
 * that sorting keeps them in order.
 */
function runOf(first: readonly Row[], nominees: readonly Candidate[], request: PortableClaimRequest): Candidate[] {
  const [head] = first;
  const [nominee] = nominees;
  if (!head || !nominee || !mayStartWith(head, request)) return [];
  const end = first.findIndex((row) => !mayTake(row, request));
  const run = end < 0 ? first : first.slice(0, end);
  const lastSeq = run.at(-1)?.seq ?? Infinity;
  // The nominees' own rows are preferred, because their bodies have been read.
  const nominated = new Map(nominees.map(({ row }) => [row.seq, row]));
  let rank = nominees.reduce((best, other) => (other.row.seq > lastSeq ? Math.min(best, other.rank) : best), Infinity);
  return run
    .toReversed()
    .map((row) => {
      rank = Math.min(rank, rankOfPriority(priorityOf(row)));
      return { row: nominated.get(row.seq) ?? row, rank, turn: nominee.turn };
    })
    .reverse();
}

function withinLimits(candidates: readonly Candidate[], { limit, maxBytes }: PortableClaimRequest): Candidate[] {
  let bytes = 0;
  let keyLength = 0;
  return candidates.slice(0, limit).filter(({ row }, index) => {
    bytes += row.size;
    keyLength += row.key?.length ?? 0;
    return index === 0 || (bytes <= maxBytes && keyLength <= MAX_LEASED_KEY_LENGTH);
  });
}
