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
  /** `dueAt` was set after the store last told its time: see `BoxState.tellTime`. */
  recent: boolean;
  finishedAt: number | null;
  errors: readonly FailedAttempt[];
  lease: Lease | null;
  /** Leases that expired on it in a row. */
  expiries: number;
  /** False for a dead letter that lets the rest of its key pass. */
  holdsKey: boolean;
  /** The merged rows that leave the box with this one. */
  absorbed: readonly Row[];
  /** It was replayed from the history. */
  isCopy: boolean;
  /** A newer row with its collapse key has replaced it, so it goes as soon as it is waiting. */
  replaced: boolean;
  /** The latest transaction to mark it, and the handlers that it marked. */
  marking?: { readonly transaction: Transaction; readonly handlers: readonly (string | null)[] };
}

export function newRow(message: StoredMessage, now: number): Row {
  return {
    message,
    status: 'waiting',
    dueAt: Math.max(message.scheduledAt?.getTime() ?? now, now),
    recent: true,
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

export function charge(row: Row, cost: number, errors: readonly ErrorDetails[], now: number): void {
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

/** Neither leased, dead nor merged. */
export function isWaiting(row: Row): boolean {
  return row.lease === null && (row.status === 'waiting' || row.status === 'retrying');
}

export function stateOf(row: Row, now: number): MessageState {
  if (row.status !== 'waiting') return row.status;
  if (row.lease && row.lease.expiresAt > now) return 'inFlight';
  return row.dueAt > now ? 'scheduled' : 'pending';
}

/** Shares nothing that can be changed, so that neither a caller nor the store can alter what the other holds. */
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
