import type { Box, FinalState } from '../../../core/src/internal.js';
import type { Clock } from '../test-clock.js';
import type { Lease, Row } from './row.js';
import type { Transaction } from './transaction.js';

interface Reservation {
  readonly id: string;
  readonly expiresAt: number;
  readonly transaction: Transaction;
}

/** The single active consumer of a queue, which keeps it at least `until` then. */
interface Owner {
  readonly consumer: string;
  readonly until: number;
}

function inSeqOrder(rows: Iterable<Row>): Row[] {
  return [...rows].sort((a, b) => a.message.seq - b.message.seq);
}

/** All that the store keeps for one box. Rows are here only once their transaction has committed. */
export class BoxState {
  readonly rows = new Set<Row>();
  readonly history = new Set<Row>();
  /** By token. */
  readonly leases = new Map<string, Lease>();
  readonly repeatKeys = new Map<string, Reservation>();
  readonly keyLocks = new Map<string, Transaction>();
  /** By destination. */
  readonly owners = new Map<string, Owner>();
  readonly paused = new Set<string | null>();
  /** By replica. */
  readonly reports = new Map<string, { readonly report: string; readonly at: number; readonly until: number }>();
  settings: string | null = null;
  readonly watchers = new Set<() => void>();

  constructor(
    private readonly clock: Clock,
    readonly nextSeq: () => number,
  ) {}

  /** Whole milliseconds, so that a time survives the trip through a `Date`. */
  now(): number {
    return Math.floor(this.clock.now());
  }

  /**
   * The time, for a caller that may hand it back as `dueBy`. What falls due from here on counts as later even if the
   * clock stands still; otherwise a flush would never get to the end of messages that cause each other.
   */
  tellTime(): number {
    for (const row of this.rows) row.recent = false;
    return this.now();
  }

  /** Keeps what describes the replicas, and the locks of open transactions. */
  clear(): void {
    for (const part of [this.rows, this.history, this.leases, this.repeatKeys, this.paused]) part.clear();
  }

  list(history = false): Row[] {
    return inSeqOrder(history ? this.history : this.rows);
  }

  rowsOf(destination: string): Row[] {
    return this.list().filter((row) => row.message.destination === destination);
  }

  leasesOf(destination: string): Lease[] {
    return [...this.leases.values()].filter((lease) => lease.destination === destination);
  }

  lease(destination: string, token: string): Lease | undefined {
    const lease = this.leases.get(token);
    return lease?.destination === destination ? lease : undefined;
  }

  /** Takes a row out of its lease, which ends with its last row. */
  unlease(row: Row): void {
    row.lease?.rows.delete(row.message.seq);
    if (row.lease?.rows.size === 0) this.leases.delete(row.lease.token);
    row.lease = null;
  }

  /** Takes a row out of the box, with those that it stands in for. */
  finish(row: Row, state: FinalState, box: Pick<Box, 'keepHistory'>): void {
    this.rows.delete(row);
    row.status = state;
    row.finishedAt = this.now();
    if (box.keepHistory) this.history.add(row);
    for (const absorbed of row.absorbed) this.finish(absorbed, 'merged', box);
  }
}
