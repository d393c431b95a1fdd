import { EXPIRIES_TO_SUSPECT, LEASE_EXPIRED, type Queue } from '../../../kit/src/internal.js';
import { wakeKeysOf } from './keys.js';
import type { QueueStep } from './queue-step.js';
import { addAttempts, makeDead, makeReady, type Row } from './row.js';
import { rowsBySeq, saveRows } from './rows.js';

/**
 * Ends a lease if it has expired, and resolves to the rows that became dead letters as a result.
 *
 * Saving the rows is the fence. If a handler's open transaction has marked one of them, this step conflicts with it. If
 * that transaction marks one later, it conflicts with this step, or sees that the row has left its lease.
 */
export async function endExpiredLease(queueStep: QueueStep, id: string): Promise<Row[]> {
  const { step, queue, now } = queueStep;
  const lease = queueStep.leases.find((other) => other.id === id);
  if (!lease || lease.expiresAt > now) return [];
  const leased = [...lease.rows.values()];
  const rows = [...(await rowsBySeq(step, queue, 'due', [...lease.rows.keys()])).values()];
  for (const row of rows) {
    row.leftLease = lease.number;
    countExpiry(row, queue, now);
  }
  await saveRows(step, queue, rows);
  lease.rows.clear();
  await queueStep.saveLeases([lease]);
  await wakeKeysOf(queueStep, leased);
  return rows.filter(({ state }) => state === 'dead');
}

function countExpiry(row: Row, queue: Queue, now: number): void {
  row.untouched = false;
  const expiriesAsSuspect = ++row.expiries - EXPIRIES_TO_SUSPECT;
  makeReady(row);
  if (expiriesAsSuspect < 1) return;
  addAttempts(row, expiriesAsSuspect === 1 ? row.expiries : 1, [LEASE_EXPIRED], now);
  if (expiriesAsSuspect > 1 && row.attempts > (row.maxRetries ?? queue.maxRetries)) makeDead(row, queue, now);
}
