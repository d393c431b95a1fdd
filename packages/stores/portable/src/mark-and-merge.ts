// The two ways in which the holder of a lease changes its rows before it settles them.
import { LeaseLostError } from '../../../core/src/index.js';
import type { MarkRequest, Merge, Queue } from '../../../kit/src/internal.js';
import { wakeKeysOf } from './keys.js';
import { holds, toLeasedRow } from './lease.js';
import type { QueueStep } from './queue-step.js';
import { toEntry } from './row-format.js';
import { addHandlers, type Row } from './row.js';
import { finishRows, rowsBySeq, saveRows } from './rows.js';
import type { Step } from './storage.js';

/** It touches only its own rows, so it conflicts neither with the lease's other handlers nor with a renewal. */
export async function markHandled(step: Step, queue: Queue, { token, handler, messages }: MarkRequest): Promise<void> {
  const seqs = messages.map(({ seq }) => seq);
  const rows = await rowsBySeq(step, queue, 'due', seqs);
  const [done, kept]: [Row[], Row[]] = [[], []];
  for (const { seq, handlers, last } of messages) {
    const row = rows.get(seq);
    if (!row || !holds(token, row) || (handler !== null && row.handled.includes(handler))) throw new LeaseLostError();
    addHandlers(row, handlers);
    if (handler !== null) row.handled = [...row.handled, handler];
    (last ? done : kept).push(row);
  }
  await saveRows(step, queue, kept);
  await finishRows(step, queue, done, 'done');
}

export async function merge(queueStep: QueueStep, token: string, merges: readonly Merge[]): Promise<void> {
  if (merges.length === 0) return;
  const { step, queue } = queueStep;
  const lease = queueStep.lease(token);
  if (!lease) throw new LeaseLostError();
  const seqs = merges.flatMap(({ seq, absorbed }) => [seq, ...absorbed]);
  const rows = await rowsBySeq(step, queue, 'due', seqs);
  const held = (seq: number): Row => {
    const row = rows.get(seq);
    if (!row || !lease.rows.has(seq)) throw new LeaseLostError();
    return row;
  };

  const survivors = [];
  const merged: Row[] = [];
  for (const { seq, absorbed, eventType, metadata, contentType, schemaVersion, body } of merges) {
    const row = { ...held(seq), eventType, metadata, contentType, schemaVersion, size: body.length, untouched: false };
    row.expiresAt = null;
    const others = absorbed.map(held);
    row.absorbed = [...row.absorbed, ...others.flatMap((other) => [other.seq, ...other.absorbed])];
    lease.rows.set(seq, toLeasedRow(row));
    survivors.push({ ...toEntry(queue.box, row), body });
    for (const other of others) {
      lease.rows.delete(other.seq);
      merged.push({ ...other, state: 'merged', holdsKey: false });
    }
  }
  await step.update(survivors);
  await saveRows(step, queue, merged);
  await queueStep.saveLeases([lease]);
  await wakeKeysOf(queueStep, merged);
}
