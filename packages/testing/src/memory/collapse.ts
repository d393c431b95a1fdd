import type { Box } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { isWaiting, type Row } from './row.js';

/**
 * Identifies the rows that can replace each other: those of one queue with the same collapse key. Null for a row that
 * has no collapse key or is part of a merge.
 */
export function collapseGroupOf({ message, absorbed, status }: Row): string | null {
  if (message.collapseKey === null || absorbed.length > 0 || status === 'merged') return null;
  return JSON.stringify([message.destination, message.collapseKey]);
}

function replaces(newer: Row, older: Row): boolean {
  const { key } = older.message;
  const holdsItsKey = older.status === 'dead' && older.holdsKey && key !== null && key === newer.message.key;
  return (older.isCopy || !newer.isCopy) && !holdsItsKey;
}

/** Removes the rows that newer ones have replaced, by the rules in the comment of `MessageStore.claim`. */
export function collapse(state: BoxState, box: Box): void {
  const waiting = new Map<string, Row[]>();
  for (const row of state.list().reverse()) {
    const group = collapseGroupOf(row);
    if (group === null || row.lease) continue;
    const newer = waiting.get(group) ?? [];
    waiting.set(group, newer);
    const wasReplaced = row.replaced;
    row.replaced ||= newer.some((other) => replaces(other, row));
    if (!isWaiting(row)) continue;
    if (!wasReplaced) newer.push(row);
    if (row.replaced) state.finish(row, 'collapsed', box);
  }
}
