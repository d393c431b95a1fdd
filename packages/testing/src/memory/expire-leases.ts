import type { ErrorDetails } from '../../../core/src/index.js';
import { EXPIRIES_TO_SUSPECT, type Queue } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { addAttempts, makeDead, update, type Row } from './row.js';

const LEASE_EXPIRED: ErrorDetails = {
  name: 'LeaseExpiredError',
  code: 'EVENT_FORGE_LEASE_EXPIRED',
  message: 'Its lease expired while it ran alone: the process died or froze, perhaps because of this message.',
};

/** Ends the queue's expired leases, and returns the rows that became dead letters as a result. */
export function expireLeases(state: BoxState, queue: Queue, now: number): Row[] {
  const deadLettered: Row[] = [];
  for (const lease of state.leasesOf(queue.destination)) {
    const rows = [...lease.rows.values()];
    // A handler's open transaction may still commit, so its messages must not be given to another replica.
    if (lease.expiresAt > now || rows.some((row) => row.marking?.transaction.open)) continue;
    for (const row of rows) {
      state.unlease(row);
      if (!state.rows.has(row)) continue;
      countExpiry(row, queue, now);
      if (row.status === 'dead') deadLettered.push(row);
    }
  }
  return deadLettered;
}

function countExpiry(row: Row, queue: Queue, now: number): void {
  update(row, { untouched: false });
  const expiriesAsSuspect = ++row.expiries - EXPIRIES_TO_SUSPECT;
  if (expiriesAsSuspect < 1) return;
  addAttempts(row, expiriesAsSuspect === 1 ? row.expiries : 1, [LEASE_EXPIRED], now);
  if (expiriesAsSuspect > 1 && row.message.attempts > (row.message.maxRetries ?? queue.maxRetries))
    makeDead(row, queue, now);
}
