import type { FailedAttempt } from '../../../../core/src/index.js';
import {
  claimOf,
  JSON_CONTENT_TYPE,
  type ClaimResult,
  type FoundMessage,
  type StoredMessage,
} from '../../../../kit/src/internal.js';
import type { PgResult } from '../connection/pg-shapes.js';

/** The store's functions return JSON as text, which no type parser that an app has installed in `pg` alters. */
export const parse = ({ rows }: PgResult): unknown => JSON.parse(rows[0]?.[0] ?? '');

export type Row = readonly (string | null)[];

/** What the `claim` function returns. */
export interface ClaimAnswer extends Omit<ClaimResult, 'messages'> {
  readonly seqs: readonly number[] | null;
}

interface Found extends Pick<FoundMessage, 'destination' | 'state'> {
  readonly dueAt: number;
  readonly finishedAt: number | null;
  readonly errors: (Omit<FailedAttempt, 'at'> & { at: number })[] | null;
}

interface Unusual extends Pick<
  StoredMessage,
  'idempotencyKey' | 'collapseKey' | 'priority' | 'maxRetries' | 'contentType' | 'attempts' | 'progress' | 'untouched'
> {
  readonly scheduledAt: number | null;
  readonly handlers: string[] | null;
  readonly handled: string[] | null;
}

const NONE: readonly string[] = [];

const USUAL: Unusual = {
  idempotencyKey: null,
  collapseKey: null,
  priority: 0,
  maxRetries: null,
  contentType: JSON_CONTENT_TYPE,
  scheduledAt: null,
  attempts: 0,
  handlers: null,
  handled: null,
  progress: null,
  untouched: true,
};

/** Whole milliseconds come back with a float's error on either side; finer times are cut, as `Date.now` does. */
const dateOf = (ms: number): Date => new Date(Math.floor(ms + 0.0005 + Math.abs(ms) * Number.EPSILON));

/** Reads what `messageColumns` selects. */
function decodeMessage(row: Row, destination: string): StoredMessage {
  const unusual = row[11] ? (JSON.parse(row[11]) as Unusual) : USUAL;
  return {
    seq: Number(row[0]),
    id: row[1] ?? '',
    eventType: row[2] ?? '',
    key: row[3] ?? null,
    aggregateType: row[4] ?? null,
    aggregateId: row[5] ?? null,
    source: row[6] ?? null,
    messageId: row[7] ?? null,
    metadata: row[8] ?? null,
    body: Buffer.from(row[9] ?? '', 'hex'),
    createdAt: new Date(Number(row[10])),
    schemaVersion: row[12] ?? null,
    destination,
    idempotencyKey: unusual.idempotencyKey,
    collapseKey: unusual.collapseKey,
    priority: unusual.priority,
    maxRetries: unusual.maxRetries,
    contentType: unusual.contentType,
    scheduledAt: unusual.scheduledAt === null ? null : new Date(unusual.scheduledAt),
    attempts: unusual.attempts,
    handlers: unusual.handlers ?? NONE,
    handled: unusual.handled ?? NONE,
    progress: unusual.progress,
    untouched: unusual.untouched,
  };
}

export function decodeClaim({ seqs, ...answer }: ClaimAnswer, rows: readonly Row[], destination: string): ClaimResult {
  const messages = rows.map((row) => decodeMessage(row, destination));
  return claimOf(answer, seqs, messages);
}

export function decodeFound([details, ...row]: Row): FoundMessage {
  const { destination, state, dueAt, finishedAt, errors } = JSON.parse(details ?? '') as Found;
  return {
    ...decodeMessage(row, destination),
    state,
    dueAt: dateOf(dueAt),
    finishedAt: finishedAt === null ? null : dateOf(finishedAt),
    errors: (errors ?? []).map((error) => ({ ...error, at: new Date(error.at) })),
  };
}
