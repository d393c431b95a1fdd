import type { Box, Change, ChangeResult, Page, StoreFilter } from '../../../core/src/internal.js';
import { mergedMessagesFilter } from '../../../kit/src/internal.js';
import type { BoxState } from './box-state.js';
import { collapseGroupOf } from './collapse.js';
import { isWaiting, newRow, update, type Row } from './row.js';
import { matches, select } from './select.js';

const REPLAYED = { attempts: 0, progress: null, untouched: false } as const;

export function change(state: BoxState, box: Box, kind: Change, filter: StoreFilter, page: Page): ChangeResult {
  const now = state.reportTime();
  const appliesTo = (row: Row): boolean => {
    if (filter.history) return kind === 'replay';
    if (kind !== 'cancel') return row.status === 'dead';
    return isWaiting(row) && row.absorbed.every((merged) => matches(merged, mergedMessagesFilter(filter), now));
  };
  const matching = select(state, filter, page.after).filter(appliesTo);
  const rows = matching.slice(0, page.limit);
  for (const row of rows) {
    if (filter.history) replayCopy(state, row, now);
    else if (kind === 'replay') replay(row, now);
    else state.finish(row, kind === 'cancel' ? 'cancelled' : 'resolved', box);
  }
  const last = matching.length > rows.length ? rows.at(-1) : undefined;
  return { changed: rows.length, next: last?.message.seq ?? null, now };
}

function replay(row: Row, now: number): void {
  update(row, REPLAYED);
  row.status = 'waiting';
  row.dueAt = now;
  row.finishedAt = null;
  row.expiries = 0;
  row.holdsKey = true;
}

function replayCopy(state: BoxState, { message, errors }: Row, now: number): void {
  const copy = newRow({ ...message, ...REPLAYED, seq: state.nextSeq(), handlers: [], handled: [] }, now);
  const group = collapseGroupOf(copy);
  const isNewerAndLive = (row: Row): boolean =>
    row.message.seq > message.seq &&
    !row.isCopy &&
    !row.replaced &&
    row.status !== 'dead' &&
    collapseGroupOf(row) === group;
  const replaced = group !== null && [...state.rows].some(isNewerAndLive);
  state.rows.add({ ...copy, dueAt: now, errors, isCopy: true, replaced });
}
