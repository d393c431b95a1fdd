import { LeaseLostError } from '../../../core/src/index.js';
import type { Merge, Queue } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { update, type Row } from './row.js';

export function merge(state: BoxState, queue: Queue, token: string, merges: readonly Merge[]): void {
  const held = (seq: number): Row => {
    const row = state.lease(queue.destination, token)?.rows.get(seq);
    if (!row || !state.rows.has(row)) throw new LeaseLostError();
    return row;
  };
  const checked = merges.map((content) => ({ content, row: held(content.seq), absorbed: content.absorbed.map(held) }));

  for (const { content, row, absorbed } of checked) {
    const { eventType, metadata, contentType, schemaVersion, body } = content;
    update(row, { eventType, metadata, contentType, schemaVersion, body: Buffer.from(body), untouched: false });
    row.absorbed = [...row.absorbed, ...absorbed];
    for (const other of absorbed) {
      state.unlease(other);
      other.status = 'merged';
      other.holdsKey = false;
    }
  }
}
