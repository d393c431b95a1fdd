// Records are all that a box keeps besides its messages. Each has a kind, a name and a JSON value.
import type { Reader } from './storage.js';
import type { RecordEntry } from './tables.js';

export type RecordKind = 'queue' | 'lease' | 'pause' | 'repeat' | 'lock' | 'permits' | 'report' | 'settings' | 'audit';

/** Identifies a record, or the lock that guards it. */
export function refOf(box: string, kind: RecordKind, ...name: (string | null)[]): string {
  return JSON.stringify([box, kind, ...name]);
}

export function kindOf({ ref }: RecordEntry): RecordKind {
  return (JSON.parse(ref) as [string, RecordKind])[1];
}

/** Groups are the records that are read together. */
export const GROUPS = {
  /** A queue's own record and its leases. */
  queue: (destination: string): string => `queue:${destination}`,
  pauses: 'pauses',
  permits: 'permits',
  /** The replicas' reports, and the box's settings. */
  heartbeats: 'heartbeats',
  /** The number of a period follows this. */
  audit: 'audit:',
} as const;

export function toRecord(box: string, ref: string, group: string | null, value: unknown): RecordEntry {
  return { ref, box, group, expiresAt: null, data: JSON.stringify(value) };
}

export function valueOf({ data }: RecordEntry): unknown {
  return JSON.parse(data);
}

export async function readRecords(reader: Reader, refs: readonly string[]): Promise<RecordEntry[]> {
  return refs.length === 0 ? [] : reader.select({ table: 'records', index: 'byRef', prefix: [[...new Set(refs)]] });
}

export async function readGroups(reader: Reader, box: string, groups: readonly string[]): Promise<RecordEntry[]> {
  return groups.length === 0 ? [] : reader.select({ table: 'records', index: 'byGroup', prefix: [box, groups] });
}
