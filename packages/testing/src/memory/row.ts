import type { ErrorDetails, FailedAttempt, MessageState } from '../../../core/src/index.js';
import {
  ERROR_HISTORY_LENGTH,
  type Box,
  type FinalState,
  type FoundMessage,
  type StoredMessage,
} from '../../../core/src/internal.js';
import type { Transaction } from './transaction.js';

export interface Lease {
  readonly token: string;
  readonly destination: string;
  readonly consumer: string | undefined;
  /** By `seq`. A row that a handler's transaction removed from the box stays here until it is settled. */
  readonly rows: Map<number, Row>;
  expiresAt: number;
}

/** One message for one destination. Times are epoch milliseconds. */
export interface Row {
  message: StoredMessage;
  status: 'waiting' | 'retrying' | 'dead' | FinalState;
  dueAt: number;
  /** True if `dueAt` was set after the latest call of `BoxState.reportTime`, which explains why that matters. */
  dueSinceReport: boolean;
  finishedAt: number | null;
  errors: readonly FailedAttempt[];
  lease: Lease | null;
  /** How many of its leases have expired in succession. */
  expiries: number;
  /**
   * False if later messages of its key need not wait for it: it was merged, or is a dead letter that lets them pass.
   */
  holdsKey: boolean;
  /** The rows that were merged into this one, and leave the box with it. */
  absorbed: readonly Row[];
  /** True if it is a copy that was replayed from the history. */
  isCopy: boolean;
  /** True if a newer row with its collapse key has replaced it. It is then removed as soon as it is waiting. */
  replaced: boolean;
  /** The latest transaction that marked it as handled, and the handlers that it was marked for. */
  marking?: { readonly transaction: Transaction; readonly handlers: readonly (string | null)[] };
}

export function newRow(message: StoredMessage, now: number): Row {
  return {
    message,
    status: 'waiting',
    dueAt: Math.max(message.scheduledAt?.getTime() ?? now, now),
    dueSinceReport: true,
    finishedAt: null,
    errors: [],
    lease: null,
    expiries: 0,
    holdsKey: true,
    absorbed: [],
    isCopy: false,
    replaced: false,
  };
}

export function update(row: Row, fields: Partial<StoredMessage>): void {
  row.message = { ...row.message, ...fields };
}

export function addHandlers(row: Row, handlers: readonly string[]): void {
  update(row, { handlers: [...new Set([...row.message.handlers, ...handlers])] });
}

export function addAttempts(row: Row, cost: number, errors: readonly ErrorDetails[], now: number): void {
  const attempt = row.message.attempts + cost;
  update(row, { attempts: attempt });
  const entries = errors.map((error) => ({ ...error, attempt, at: new Date(now) }));
  row.errors = [...row.errors, ...entries].slice(-ERROR_HISTORY_LENGTH);
}

export function makeDead(row: Row, box: Box, now: number): void {
  row.status = 'dead';
  row.finishedAt = now;
  row.holdsKey = box.deadLettersHoldKey;
}

/** Whether a row is waiting to be claimed, now or later: it is not leased, dead or merged. */
export function isWaiting(row: Row): boolean {
  return row.lease === null && (row.status === 'waiting' || row.status === 'retrying');
}

export function stateOf(row: Row, now: number): MessageState {
  if (row.status !== 'waiting') return row.status;
  if (row.lease && row.lease.expiresAt > now) return 'inFlight';
  return row.dueAt > now ? 'scheduled' : 'pending';
}

/** Makes a deep copy, so that a caller and the store cannot change each other's message. */
export function copyMessage(message: StoredMessage): StoredMessage {
  return {
    ...message,
    body: Buffer.from(message.body),
    createdAt: new Date(message.createdAt),
    scheduledAt: message.scheduledAt && new Date(message.scheduledAt),
    handlers: [...message.handlers],
    handled: [...message.handled],
  };
}

export function toFound(row: Row, now: number): FoundMessage {
  return {
    ...copyMessage(row.message),
    state: stateOf(row, now),
    dueAt: new Date(row.dueAt),
    finishedAt: row.finishedAt === null ? null : new Date(row.finishedAt),
    errors: row.errors.map((error) => ({ ...error, at: new Date(error.at) })),
  };
}
