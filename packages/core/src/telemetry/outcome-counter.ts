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
  /** Messages that expired before they could be delivered. It is absent if there were none. */
  readonly expired?: number;
}

const COUNTED_AS = { done: 'done', marked: 'done', retry: 'retrying', defer: 'deferred', dead: 'dead' } as const;

/** Counts outcomes. */
export class OutcomeCounter {
  readonly result: { -readonly [Name in keyof OutcomeCounts]: number } = { done: 0, retrying: 0, deferred: 0, dead: 0 };

  count(outcome: Outcome): void {
    if (outcome.kind === 'done' && outcome.expired) this.add({ expired: 1 });
    else if (outcome.kind !== 'release') this.result[COUNTED_AS[outcome.kind]]++;
  }

  add(other: Partial<OutcomeCounts>): void {
    for (const name of ['done', 'retrying', 'deferred', 'dead'] as const) this.result[name] += other[name] ?? 0;
    if (other.expired) this.result.expired = (this.result.expired ?? 0) + other.expired;
  }
}
