import type { Box } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { isWaiting, type Row } from './row.js';

/** Names the rivals of a row: those of its queue with its collapse key. Null if it takes no part in collapsing. */
export function rivalryOf({ message, absorbed, status }: Row): string | null {
  if (message.collapseKey === null || absorbed.length > 0 || status === 'merged') return null;
  return JSON.stringify([message.destination, message.collapseKey]);
}

function replaces(newer: Row, older: Row): boolean {
  const { key } = older.message;
  const holdsItsKey = older.status === 'dead' && older.holdsKey && key !== null && key === newer.message.key;
  return (older.isCopy || !newer.isCopy) && !holdsItsKey;
}

/** Applies the rules for collapse keys that `MessageStore.claim` gives. */
export function collapse(state: BoxState, box: Box): void {
  const waiting = new Map<string, Row[]>();
  for (const row of state.list().reverse()) {
    const rivalry = rivalryOf(row);
    if (rivalry === null || row.lease) continue;
    const newer = waiting.get(rivalry) ?? [];
    waiting.set(rivalry, newer);
    const wasReplaced = row.replaced;
    row.replaced ||= newer.some((rival) => replaces(rival, row));
    if (!isWaiting(row)) continue;
    if (!wasReplaced) newer.push(row);
    if (row.replaced) state.finish(row, 'collapsed', box);
  }
}
