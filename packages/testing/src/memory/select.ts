import { matchesPattern, type StoreFilter } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { stateOf, type Row } from './row.js';

const EXACT_FIELDS = ['key', 'aggregateType', 'aggregateId', 'source', 'messageId', 'destination'] as const;

/** The rows that match a filter and have a `seq` above `after`, in `seq` order. */
export function select(state: BoxState, filter: StoreFilter, after = -Infinity): Row[] {
  const now = state.now();
  return state.list(filter.history).filter((row) => row.message.seq > after && matches(row, filter, now));
}

export function matches(row: Row, filter: StoreFilter, now: number): boolean {
  const { message, finishedAt } = row;
  const latest = row.errors.at(-1);
  return (
    EXACT_FIELDS.every((field) => holds(filter[field], (value) => message[field] === value)) &&
    holds(filter.ids, (ids) => ids.includes(message.id)) &&
    holds(filter.states, (states) => states.includes(stateOf(row, now))) &&
    holds(filter.eventType, (pattern) => matchesPattern(pattern, message.eventType)) &&
    holds(filter.error, (text) => [latest?.name, latest?.message].some((part) => part?.includes(text))) &&
    holds(
      filter.cause,
      (cause) => latest !== undefined && matchesPattern(cause, `${latest.name}: ${latest.message}`),
    ) &&
    holds(filter.createdFrom, (from) => message.createdAt >= from) &&
    holds(filter.createdUntil, (until) => message.createdAt < until) &&
    holds(filter.finishedBy, (time) => finishedAt !== null && finishedAt <= time)
  );
}

function holds<Value>(condition: Value | undefined, test: (value: Value) => boolean): boolean {
  return condition === undefined || test(condition);
}
