import type { BoxStats } from '../../../core/src/index.js';
import { matchesPattern, type StoreFilter } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { stateOf, type Row } from './row.js';

const EXACT_FIELDS = ['key', 'aggregateType', 'aggregateId', 'source', 'messageId', 'tenant', 'destination'] as const;

/** The rows that match a filter and have a `seq` above `after`, in `seq` order. */
export function select(state: BoxState, filter: StoreFilter, after = -Infinity): Row[] {
  const now = state.now();
  return state.list(filter.history).filter((row) => row.message.seq > after && matches(row, filter, now));
}

export function matches(row: Row, filter: StoreFilter, now: number): boolean {
  const { message, finishedAt } = row;
  const latest = row.errors.at(-1);
  return (
    EXACT_FIELDS.every((field) => passes(filter[field], (value) => message[field] === value)) &&
    passes(filter.ids, (ids) => ids.includes(message.id)) &&
    passes(filter.states, (states) => states.includes(stateOf(row, now))) &&
    passes(filter.eventType, (pattern) => matchesPattern(pattern, message.eventType)) &&
    passes(filter.error, (text) => [latest?.name, latest?.message].some((part) => part?.includes(text))) &&
    passes(
      filter.cause,
      (cause) => latest !== undefined && matchesPattern(cause, `${latest.name}: ${latest.message}`),
    ) &&
    passes(filter.createdFrom, (from) => message.createdAt >= from) &&
    passes(filter.createdUntil, (until) => message.createdAt < until) &&
    passes(filter.finishedBy, (time) => finishedAt !== null && finishedAt <= time)
  );
}

function passes<Value>(condition: Value | undefined, test: (value: Value) => boolean): boolean {
  return condition === undefined || test(condition);
}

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
