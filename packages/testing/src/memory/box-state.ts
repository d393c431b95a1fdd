import type { Box, FinalState } from '../../../core/src/internal.js';
import type { Clock } from '../test-clock.js';
import type { Lease, Row } from './row.js';
import type { Transaction } from './transaction.js';

/** The record of a repeat key, by which a later write with that key is recognised as a duplicate. */
interface Reservation {
  readonly id: string;
  readonly expiresAt: number;
  readonly transaction: Transaction;
}

/** The single active consumer of a queue. No other can take over before `until`. */
interface Owner {
  readonly consumer: string;
  readonly until: number;
}

/** Permits that were granted together, and count against their rate limit before `until`. */
interface Grant {
  readonly count: number;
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
  /** By the name of the rate limit. */
  readonly grants = new Map<string, readonly Grant[]>();
  readonly paused = new Set<string | null>();
  /** By replica. */
  readonly reports = new Map<string, { readonly report: string; readonly at: number; readonly until: number }>();
  settings: string | null = null;
  readonly watchers = new Set<() => void>();

  constructor(
    private readonly clock: Clock,
    readonly nextSeq: () => number,
  ) {}

  /** The clock's time in whole milliseconds, so that converting it to a `Date` and back does not change it. */
  now(): number {
    return Math.floor(this.clock.now());
  }

  /**
   * The current time, for a result that the caller may pass back as `dueBy`. Rows that become due after this call count
   * as later than that time, even if the clock stands still. Otherwise, a flush of messages that keep causing each
   * other would never end.
   */
  reportTime(): number {
    for (const row of this.rows) row.dueSinceReport = false;
    return this.now();
  }

  /** Empties the box. The replicas' reports and settings, the owners and the locks of open transactions are kept. */
  clear(): void {
    for (const part of [this.rows, this.history, this.leases, this.repeatKeys, this.grants, this.paused]) part.clear();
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

  /** Takes a row out of its lease. The lease ends when its last row is taken out. */
  unlease(row: Row): void {
    row.lease?.rows.delete(row.message.seq);
    if (row.lease?.rows.size === 0) this.leases.delete(row.lease.token);
    row.lease = null;
  }

  /** Removes a finished row from the box, together with the rows that were merged into it. */
  finish(row: Row, state: FinalState, box: Pick<Box, 'keepHistory'>): void {
    this.rows.delete(row);
    row.status = state;
    row.finishedAt = this.now();
    if (box.keepHistory) this.history.add(row);
    for (const absorbed of row.absorbed) this.finish(absorbed, 'merged', box);
  }
}
