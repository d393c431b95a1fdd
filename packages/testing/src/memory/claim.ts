import { randomUUID } from 'node:crypto';
import type { ClaimRequest, ClaimResult, Queue } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { claimable } from './claimable.js';
import { collapse } from './collapse.js';
import { expireLeases } from './expire-leases.js';
import { takeOwnership } from './ownership.js';
import { copyMessage, isWaiting, type Lease, type Row } from './row.js';

export function claim(state: BoxState, queue: Queue, request: ClaimRequest): ClaimResult {
  const { destination } = queue;
  const now = request.dueBy === undefined ? state.tellTime() : state.now();
  const buried = expireLeases(state, queue, now);
  collapse(state, queue);

  const blocked = whyBlocked(state, queue, request);
  const candidates = blocked ? [] : claimable(state, destination, request, now);
  const rows = withinBounds(candidates, request);
  const lease = rows.length > 0 ? leaseRows(state, queue, rows, request.consumer) : null;
  return {
    token: lease?.token ?? null,
    messages: rows.map((row) => copyMessage(row.message)),
    now,
    // Every claim looks at every row, so there is no place to resume from.
    position: 0,
    more: rows.length < candidates.length,
    nextInMs: nextInMs(state, destination, request.retries, lease, now),
    suspects: !blocked && claimable(state, destination, { ...request, only: 'suspect' }, now).length > 0,
    blocked,
    buried: buried.map(({ message: { id, eventType, attempts } }) => ({ id, eventType, attempts })),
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

function withinBounds(candidates: readonly Row[], { only, limit, maxBytes }: ClaimRequest): Row[] {
  let bytes = 0;
  return candidates.slice(0, only ? 1 : limit).filter((row, index) => {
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
    // Whatever it was waiting for is over: if it comes back unsettled, it is claimable at once.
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
