import type { Outcome } from '../store/requests.js';

/** The number of messages with each outcome, as `flush()` returns it. */
export interface OutcomeCounts {
  /** Messages that were published or handled. */
  readonly done: number;
  /** Messages that failed and are waiting for another attempt. */
  readonly retrying: number;
  /** Messages that were put off until later without using an attempt. */
  readonly deferred: number;
  /** Messages that became dead letters. */
  readonly dead: number;
}

const COUNTED_AS = { done: 'done', marked: 'done', retry: 'retrying', defer: 'deferred', dead: 'dead' } as const;

/** Counts outcomes. */
export class OutcomeCounter {
  readonly result = { done: 0, retrying: 0, deferred: 0, dead: 0 };

  count({ kind }: Outcome): void {
    if (kind !== 'release') this.result[COUNTED_AS[kind]]++;
  }

  add(other: Partial<OutcomeCounts>): void {
    for (const name of ['done', 'retrying', 'deferred', 'dead'] as const) this.result[name] += other[name] ?? 0;
  }
}
