import { randomUUID } from 'node:crypto';
import type { ClaimRequest, ClaimResult, Queue } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { claimable } from './claimable.js';
import { collapse } from './collapse.js';
import { expireLeases } from './expire-leases.js';
import { copyMessage, isWaiting, type Lease, type Row } from './row.js';
import { byPriorityAndSeq, inTurns, turnAfter, type Candidate } from './tenant-turns.js';

export function claim(state: BoxState, queue: Queue, request: ClaimRequest): ClaimResult {
  const { destination } = queue;
  const now = request.dueBy === undefined ? state.reportTime() : state.now();
  const deadLettered = expireLeases(state, queue, now);
  collapse(state, queue);

  const blocked = whyBlocked(state, queue, request);
  const candidates = blocked ? [] : claimable(state, destination, request, now);
  const taken = withinBounds(inTurns(candidates, request.tenantTurn), request);
  const rows = taken.toSorted(byPriorityAndSeq).map(({ row }) => row);
  const lease = rows.length > 0 ? leaseRows(state, queue, rows, request.consumer) : null;
  return {
    token: lease?.token ?? null,
    messages: rows.map((row) => ({ ...copyMessage(row.message), expiries: row.expiries })),
    now,
    // Every claim examines every row, so there is no position to resume from.
    position: 0,
    tenantTurn: turnAfter(taken, request.tenantTurn),
    more: rows.length < candidates.length,
    nextInMs: nextInMs(state, destination, request.retries, lease, now),
    suspects: !blocked && claimable(state, destination, { ...request, only: 'suspect' }, now).length > 0,
    blocked,
    buried: deadLettered.map(({ message: { id, eventType, attempts } }) => ({ id, eventType, attempts })),
  };
}

export function renew(state: BoxState, queue: Queue, tokens: readonly string[]): string[] {
  const leases = tokens.flatMap((token) => state.lease(queue.destination, token) ?? []);
  for (const lease of leases) lease.expiresAt = state.now() + queue.leaseMs;
  return leases.map(({ token }) => token);
}

function whyBlocked(state: BoxState, queue: Queue, { consumer }: ClaimRequest): ClaimResult['blocked'] {
  if (state.paused.has(null) || state.paused.has(queue.destination)) return 'paused';
  return consumer === undefined || takeOwnership(state, queue, consumer) ? null : 'standby';
}

function withinBounds(candidates: readonly Candidate[], { only, limit, maxBytes }: ClaimRequest): Candidate[] {
  let bytes = 0;
  return candidates.slice(0, only ? 1 : limit).filter(({ row }, index) => {
    bytes += row.message.body.length;
    return index === 0 || bytes <= maxBytes;
  });
}

function leaseRows(state: BoxState, queue: Queue, rows: readonly Row[], consumer: string | undefined): Lease {
  const now = state.now();
  const lease: Lease = {
    token: randomUUID(),
    destination: queue.destination,
    consumer,
    rows: new Map(rows.map((row) => [row.message.seq, row])),
    expiresAt: now + queue.leaseMs,
  };
  state.leases.set(lease.token, lease);
  for (const row of rows) {
    row.lease = lease;
    // Its delay or backoff is over, so if its lease ends without an outcome it can be claimed at once.
    row.status = 'waiting';
    row.dueAt = Math.min(row.dueAt, now);
  }
  return lease;
}

function nextInMs(
  state: BoxState,
  destination: string,
  retries: boolean,
  own: Lease | null,
  now: number,
): number | null {
  const rows = state.rowsOf(destination).filter((row) => isWaiting(row) && (retries || row.status !== 'retrying'));
  const leases = state.leasesOf(destination).filter((lease) => lease !== own);
  const times = [...rows.map((row) => row.dueAt), ...leases.map((lease) => lease.expiresAt)].filter((at) => at > now);
  return times.length === 0 ? null : times.reduce((a, b) => Math.min(a, b)) - now;
}

/** Makes `consumer` the queue's single active consumer, unless another still is. */
function takeOwnership(state: BoxState, { destination, leaseMs }: Queue, consumer: string): boolean {
  const owner = state.owners.get(destination);
  if (owner && owner.consumer !== consumer) {
    const isWorking = state.leasesOf(destination).some((lease) => lease.consumer === owner.consumer);
    if (isWorking || owner.until > state.now()) return false;
  }
  state.owners.set(destination, { consumer, until: state.now() + leaseMs });
  return true;
}

export function resign(state: BoxState, { destination }: Queue, consumer: string): void {
  if (state.owners.get(destination)?.consumer === consumer) {
    state.owners.set(destination, { consumer, until: -Infinity });
  }
}
