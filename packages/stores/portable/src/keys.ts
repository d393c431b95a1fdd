// Parking takes the rows that wait behind their key out of the lanes, so that claims do not read them again. Waking puts
// a key's first row back. Together they keep one rule: a key's first row is parked only while a lease holds the key.
import type { QueueStep } from './queue-step.js';
import { toRow } from './row-format.js';
import { bySeq, makeReady, type Row } from './row.js';
import { saveRows } from './rows.js';

/** The first rows of each key in the order of an index, by key. A key that has none there is left out. */
export async function firstRowsOfKeys(
  { step, queue }: QueueStep,
  index: 'byKey' | 'byParkedKey',
  keys: readonly string[],
  limit: number,
): Promise<Map<string | null, Row[]>> {
  const rowsByKey = new Map<string | null, Row[]>();
  if (keys.length === 0) return rowsByKey;
  const prefix = [queue.box, queue.destination];
  const entries = await step.selectEach({ table: 'messages', index, prefix, values: keys, limit });
  for (const row of entries.sort(bySeq).map(toRow)) {
    const rows = rowsByKey.get(row.key) ?? [];
    rowsByKey.set(row.key, rows);
    rows.push(row);
  }
  return rowsByKey;
}

export async function park(queueStep: QueueStep, rows: readonly Row[]): Promise<void> {
  for (const row of rows) Object.assign(row, { state: 'parked', lentPriority: null });
  await saveRows(queueStep.step, queueStep.queue, rows);
  await wakeKeysOf(queueStep, rows);
}

/**
 * Makes the first row of these rows' keys ready if it is parked, and lends it the priority of the parked rows behind it.
 * A key that a lease holds is left alone, as it is woken when it leaves the lease. Resolves to the first rows.
 */
export async function wakeKeysOf(
  queueStep: QueueStep,
  rows: readonly { readonly key?: string | null }[],
): Promise<Row[]> {
  const keys = [...new Set(rows.flatMap(({ key }) => key ?? []))];
  if (keys.length === 0) return [];
  const leased = queueStep.leasesByKey();
  const free = keys.filter((key) => !leased.has(key));
  const heads = [...(await firstRowsOfKeys(queueStep, 'byKey', free, 1)).values()].flat();
  const waiting = heads.flatMap(({ key }) => key ?? []);
  const mostUrgent = await firstRowsOfKeys(queueStep, 'byParkedKey', waiting, 1);

  const changed = heads.filter((head) => {
    const { state, lentPriority } = head;
    const behind = mostUrgent.get(head.key)?.[0]?.priority ?? head.priority;
    head.lentPriority = behind > head.priority ? behind : null;
    if (state === 'parked') makeReady(head);
    return head.state !== state || head.lentPriority !== lentPriority;
  });
  await saveRows(queueStep.step, queueStep.queue, changed);
  return heads;
}
