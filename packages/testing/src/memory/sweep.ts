import type { SweepRequest, SweepResult } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import type { Row } from './row.js';

export function sweep(state: BoxState, { historyMs, deadLettersMs, limit }: SweepRequest): SweepResult {
  const now = state.now();
  const olderThan = (rows: readonly Row[], ms: number | null): Row[] =>
    rows.filter(({ finishedAt }) => ms !== null && finishedAt !== null && finishedAt < now - ms).slice(0, limit);

  const history = olderThan(state.list(true), historyMs);
  for (const row of history) state.history.delete(row);

  const deadLetters = olderThan(state.list(), deadLettersMs);
  for (const row of deadLetters) state.finish(row, 'resolved', { keepHistory: false });

  const repeatKeys = [...state.repeatKeys]
    .filter(([, { expiresAt, transaction }]) => expiresAt <= now && !transaction.open)
    .slice(0, limit);
  for (const [key] of repeatKeys) state.repeatKeys.delete(key);

  return { history: history.length, deadLetters: deadLetters.length, repeatKeys: repeatKeys.length };
}
