import { OutcomeCounter, type OutcomeCounts } from '../telemetry/outcome-counter.js';

interface Flush {
  /** The store's time at its first claim. What falls due later is left, so a flush ends even under steady writes. */
  dueBy?: number;
  readonly tally: OutcomeCounter;
  resolve(result: OutcomeCounts): void;
  reject(error: unknown): void;
}

/** The callers who are waiting for a queue to have nothing due. */
export class Flushes {
  private readonly open = new Set<Flush>();

  get any(): boolean {
    return this.open.size > 0;
  }

  add(): Promise<OutcomeCounts> {
    return new Promise((resolve, reject) => this.open.add({ tally: new OutcomeCounter(), resolve, reject }));
  }

  /**
   * Starts a claim for the present round of flushes. Those that come during a round wait for the next: if they moved
   * its `dueBy`, a steady stream of them would never let it end.
   */
  claiming(): { dueBy: number | undefined; claimed(now: number, exhausted: boolean): void } {
    const begun = [...this.open].filter(({ dueBy }) => dueBy !== undefined);
    const round = new Set(begun.length > 0 ? begun : this.open);
    return {
      dueBy: begun[0]?.dueBy,
      claimed: (now, exhausted): void => {
        for (const flush of round) flush.dueBy ??= now;
        if (exhausted) this.finish((flush) => round.has(flush));
      },
    };
  }

  count(result: Partial<OutcomeCounts>): void {
    for (const { tally } of this.open) tally.add(result);
  }

  finish(which: (flush: Flush) => boolean = () => true): void {
    for (const flush of this.open) if (which(flush) && this.open.delete(flush)) flush.resolve(flush.tally.result);
  }

  fail(error: unknown): void {
    for (const flush of this.open) flush.reject(error);
    this.open.clear();
  }
}
