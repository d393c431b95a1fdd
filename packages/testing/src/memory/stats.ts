import type { BoxStats } from '../../../core/src/index.js';
import type { BoxState } from './box-state.js';
import { stateOf, type Row } from './row.js';

export function stats(state: BoxState, rows: Iterable<Row> = state.rows): BoxStats {
  const now = state.now();
  const counts = { pending: 0, scheduled: 0, retrying: 0, inFlight: 0, dead: 0 };
  let oldest = now;
  for (const row of rows) {
    const name = stateOf(row, now);
    if (name in counts) counts[name as keyof typeof counts]++;
    if (name === 'pending' || name === 'retrying') oldest = Math.min(oldest, row.dueAt);
  }
  return { ...counts, oldestPendingSeconds: (now - oldest) / 1000 };
}
