import type { Store } from '../../../core/src/index.js';
import type { FoundMessage, StoreFilter } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { unleasedKeyGroups } from './claimable.js';
import { stateOf, toFound } from './row.js';
import { select, stats } from './select.js';

const destinationsOf = ({ rows }: BoxState): string[] => [...new Set([...rows].map((row) => row.message.destination))];

function toBrief(found: FoundMessage): FoundMessage {
  return { ...found, body: Buffer.alloc(0), errors: found.errors.slice(-1).map((e) => ({ ...e, stack: undefined })) };
}

export function heartbeat(state: BoxState, { replica, report, keepMs, settings }: Store.Heartbeat): void {
  const at = state.now();
  state.settings = settings ?? state.settings;
  for (const [other, { until }] of state.reports) if (until <= at) state.reports.delete(other);
  if (report === null) state.reports.delete(replica);
  else state.reports.set(replica, { report, at, until: at + keepMs });
}

export function describeBox(box: string, state: BoxState): Store.StoredBox | undefined {
  const { rows, history, repeatKeys, paused, settings } = state;
  if (settings === null && [rows, history, repeatKeys, paused].every(({ size }) => size === 0)) return undefined;
  const now = state.now();
  const reports = [...state.reports]
    .filter(([, { until }]) => until > now)
    .map(([replica, { report, at }]) => ({ replica, report, seenAt: new Date(at), ageMs: now - at }));
  return { box, settings, reports };
}

export function queues(state: BoxState): Store.QueueStats[] {
  return destinationsOf(state).map((destination) => ({ destination, ...stats(state, state.rowsOf(destination)) }));
}

export function scan(state: BoxState, filter: StoreFilter, request: Store.ScanRequest): Store.ScanResult {
  const rows = select(state, filter, request.after);
  const found = rows.slice(0, request.limit).map((row) => toFound(row, state.now()));
  const last = rows.length > found.length ? found.at(-1) : undefined;
  return { messages: request.brief ? found.map(toBrief) : found, next: last?.seq ?? null };
}

export function heldKeys(state: BoxState, { limit }: Store.HeldKeysRequest): Store.HeldKeysResult {
  const now = state.now();
  const keys = destinationsOf(state)
    .flatMap((destination) => unleasedKeyGroups(state, destination))
    .flatMap(([head, ...behind]) =>
      head && behind.length > 0 && stateOf(head, now) !== 'pending'
        ? [{ head: toBrief(toFound(head, now)), waiting: behind.length }]
        : [],
    );
  return { keys: keys.sort((a, b) => b.waiting - a.waiting).slice(0, limit), capped: keys.length > limit };
}
