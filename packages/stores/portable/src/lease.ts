import { randomUUID } from 'node:crypto';
import type { Queue } from '../../../kit/src/internal.js';
import { GROUPS, kindOf, readGroups, readRecords, refOf, toRecord, valueOf } from './records.js';
import type { Moment, Row } from './row.js';
import type { Reader, Step } from './storage.js';
import type { RecordEntry } from './tables.js';

/** What a lease knows of one of its rows. It is enough to settle the row as done without reading it. */
export interface LeasedRow {
  readonly seq: number;
  readonly ref: string;
  readonly key?: string;
  /** Set if the row has a collapse key or has absorbed others, so that its end affects more than its key. */
  readonly linked?: true;
}

/** One record for a whole claim. A row that a handler's transaction has removed stays in it until it is settled. */
export interface Lease {
  readonly id: string;
  /** It rises with each lease of the queue. */
  readonly number: number;
  readonly consumer?: string;
  readonly startedAt: number;
  expiresAt: number;
  /** By `seq`. */
  readonly rows: Map<number, LeasedRow>;
}

/** Ends the id of a lease in which no row has a key or a collapse key. */
const UNKEYED = '.unkeyed';

type StoredLease = Omit<Lease, 'rows'> & { readonly rows: LeasedRow[] };

export function toLeasedRow({ seq, ref, key, collapseKey, absorbed }: Row): LeasedRow {
  return { seq, ref, key: key ?? undefined, linked: collapseKey !== null || absorbed.length > 0 || undefined };
}

export function newLease(queue: Queue, number: number, rows: readonly Row[], now: number, consumer?: string): Lease {
  return {
    id: `${number}.${randomUUID()}${rows.every(({ key, collapseKey }) => key === null && collapseKey === null) ? UNKEYED : ''}`,
    number,
    consumer,
    startedAt: now,
    expiresAt: now + queue.leaseMs,
    rows: new Map(rows.map((row) => [row.seq, toLeasedRow(row)])),
  };
}

/** A token lists the rows that its lease was given, so that a handler's transaction need not read the lease. */
export const tokenOf = ({ id, rows }: Lease): string => `${id},${[...rows.keys()].join()},`;

export const leaseIdOf = (token: string): string => token.slice(0, token.indexOf(','));

export const isUnkeyed = (token: string): boolean => leaseIdOf(token).endsWith(UNKEYED);

/** Whether the lease with this token was given the row, and the row has not left it since. */
export function holds(token: string, row: Row): boolean {
  return row.leftLease < Number.parseInt(token, 10) && token.includes(`,${row.seq},`);
}

export const leaseRef = ({ box, destination }: Queue, id: string): string => refOf(box, 'lease', destination, id);

export function toLeaseRecord(queue: Queue, lease: Lease): RecordEntry {
  const stored: StoredLease = { ...lease, rows: [...lease.rows.values()] };
  return toRecord(queue.box, leaseRef(queue, lease.id), GROUPS.queue(queue.destination), stored);
}

export function leasesAmong(records: readonly RecordEntry[]): Lease[] {
  return records
    .filter((record) => kindOf(record) === 'lease')
    .map((record) => valueOf(record) as StoredLease)
    .map((stored) => ({ ...stored, rows: new Map(stored.rows.map((row) => [row.seq, row])) }));
}

export async function readMoment(reader: Reader, box: string, destinations: readonly string[]): Promise<Moment> {
  const leases = leasesAmong(await readGroups(reader, box, destinations.map(GROUPS.queue)));
  const now = await reader.now();
  return { now, inFlight: new Set(leases.flatMap(({ expiresAt, rows }) => (expiresAt > now ? [...rows.keys()] : []))) };
}

/** It needs no lock on the queue, because it conflicts with any step that ends or changes one of these leases. */
export async function renew(step: Step, queue: Queue, tokens: readonly string[]): Promise<string[]> {
  const refs = tokens.map((token) => leaseRef(queue, leaseIdOf(token)));
  const leases = leasesAmong(await readRecords(step, refs));
  if (leases.length === 0) return [];
  const expiresAt = (await step.now()) + queue.leaseMs;
  await step.save(leases.map((lease) => toLeaseRecord(queue, { ...lease, expiresAt })));
  return tokens.filter((token) => leases.some(({ id }) => id === leaseIdOf(token)));
}
