import { LeaseLostError } from '../../errors.js';
import type { StoredMessage } from '../../message/records.js';
import type { Queue } from '../../store/requests.js';
import { OutcomeCounter } from '../../telemetry/outcome-counter.js';
import { Attempt } from '../running/attempt.js';

/** One claim, from when it is made until all its outcomes are saved. */
export class Lease {
  readonly tally = new OutcomeCounter();
  /** Resolves when the lease has ended. */
  readonly ended: Promise<void>;
  /** Messages that have no outcome yet, and those whose outcome is not saved yet. */
  unfinished: number;
  unsettled: number;
  /** Why its work was cut short, if it was. */
  interruption: Error | undefined;
  /** The store no longer holds it for us, or cannot be known to. */
  lost = false;
  /** The `seq` of each message that a call has left out because it had expired. */
  leftOut: Set<number> | undefined;
  end: () => void = () => undefined;
  /** Outcomes could not be saved just now. */
  failed: (error: unknown) => void = () => undefined;
  private readonly attempts = new Set<Attempt>();
  private readonly receivedAt = performance.now();

  constructor(
    readonly queue: Queue,
    readonly token: string,
    messages: readonly StoredMessage[],
    private readonly storeTime: number,
    /** When the claim or latest renewal was sent: the store started its clock no earlier than this. */
    public renewedAt: number,
    /** Its one message was singled out, as a suspect or by id. It has the next free slot, however long that takes. */
    readonly urgent: boolean,
  ) {
    this.unfinished = this.unsettled = messages.length;
    this.ended = new Promise((resolve) => (this.end = resolve));
  }

  get remainingMs(): number {
    return this.renewedAt + this.queue.leaseMs - performance.now();
  }

  /** Whether an attempt may start. After a freeze, this notices before any timer has run. */
  get usable(): boolean {
    return !this.interruption && this.remainingMs > 0;
  }

  get ageMs(): number {
    return performance.now() - this.receivedAt;
  }

  /** The store's present time in epoch milliseconds, or a little earlier. */
  storeNow(): number {
    return Math.floor(this.storeTime + this.ageMs);
  }

  /** As `ended`, for a caller who would rather hear of an outage of the store than wait it out. */
  saved(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.failed = reject;
      void this.ended.then(resolve);
    });
  }

  async attempt<Result>(work: (attempt: Attempt) => Promise<Result>): Promise<Result> {
    if (this.interruption) throw this.interruption;
    const attempt = new Attempt();
    this.attempts.add(attempt);
    try {
      return await work(attempt);
    } finally {
      this.attempts.delete(attempt);
    }
  }

  interrupt(reason: Error): void {
    this.interruption ??= reason;
    this.lost ||= reason instanceof LeaseLostError;
    for (const attempt of this.attempts) attempt.abort(reason);
  }

  /** Takes messages out of the count that left the lease without an outcome. */
  forget(count: number): void {
    this.unfinished -= count;
    this.unsettled -= count;
  }
}
