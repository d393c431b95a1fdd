import type { StoredMessage } from '../../message/records.js';
import type { Outcome } from '../../store/requests.js';
import type { BoxContext } from '../context.js';
import type { Delivery, Verdict } from '../delivery.js';
import type { Lease } from '../leasing/lease.js';
import type { Outage } from '../scheduling/outage.js';

/** The messages of one key in one lease, in order; or a single message without a key. */
interface Run {
  readonly lease: Lease;
  readonly messages: StoredMessage[];
}

/** What goes into one call: the first `count` messages of each run. */
type Step = { readonly run: Run; readonly count: number }[];

export interface WorkerEvents {
  finished(lease: Lease, message: StoredMessage, outcome: Outcome): void;
  /** Work has left the waiting line. */
  progressed(): void;
  /** Whether messages that have not started should be given back. */
  yielding(): boolean;
}

/** Delivers claimed messages with bounded concurrency: keys side by side, and each key's messages in turn. */
export class Workers {
  private waiting: Run[] = [];
  private busy = 0;

  constructor(
    private readonly context: BoxContext,
    private readonly delivery: Delivery,
    private readonly outage: Outage,
    private readonly events: WorkerEvents,
  ) {}

  get waitingRuns(): number {
    return this.waiting.length;
  }

  /** With `soon`, the work starts a turn of the event loop later, so that the next claim is sent before it. */
  add(lease: Lease, messages: readonly StoredMessage[], soon: boolean): void {
    const runs = new Map<string, Run>();
    for (const message of messages) {
      const known = message.key === null ? undefined : runs.get(message.key);
      const run = known ?? { lease, messages: [] };
      run.messages.push(message);
      if (known) continue;
      if (message.key !== null) runs.set(message.key, run);
      this.waiting.push(run);
    }
    if (soon) setImmediate(this.startWorkers);
    else this.startWorkers();
  }

  /** Gives back every message that has not started. */
  releaseWaiting(): void {
    for (const run of this.waiting.splice(0)) this.release(run);
  }

  private readonly startWorkers = (): void => {
    while (this.busy < this.context.settings.concurrency && this.waiting.length > 0) void this.work();
  };

  private async work(): Promise<void> {
    this.busy++;
    for (let run = this.waiting.shift(); run; run = this.waiting.shift()) {
      if (!run.lease.usable || this.outage.pauseMs > 0 || this.events.yielding()) this.release(run);
      else await this.take(run.lease, this.stepFrom(run));
      this.events.progressed();
    }
    this.busy--;
  }

  private stepFrom(first: Run): Step {
    const batchingAt = ({ messages }: Run, index: number): unknown => {
      const message = messages[index];
      return message && this.delivery.batchingOf(message);
    };
    const [head] = first.messages;
    const batching = head && this.delivery.batchingOf(head);
    if (!batching) return [{ run: first, count: 1 }];
    if (batching.mode === 'fifo' && head.key !== null) {
      let count = 1;
      while (count < batching.size && batchingAt(first, count) === batching) count++;
      return [{ run: first, count }];
    }
    const step: Step = [{ run: first, count: 1 }];
    this.waiting = this.waiting.filter((run) => {
      const joins =
        step.length < batching.size &&
        run.lease === first.lease &&
        (batching.mode === 'mixed' || run.messages[0]?.key === null) &&
        batchingAt(run, 0) === batching;
      if (joins) step.push({ run, count: 1 });
      return !joins;
    });
    this.events.progressed();
    return step;
  }

  private async take(lease: Lease, step: Step): Promise<void> {
    const { epoch } = this.outage;
    const messages: StoredMessage[] = [];
    for (const { run, count } of step) messages.push(...run.messages.slice(0, count));
    let verdicts: readonly Verdict[];
    try {
      verdicts = await this.delivery.deliver(lease, messages);
    } catch (error) {
      verdicts = messages.map(({ seq }) => ({ kind: 'outage', seq, error }));
    }

    const outage = verdicts.find((verdict) => verdict.kind === 'outage');
    if (outage) this.outage.failed(epoch, outage.error);
    else if (this.outage.active && verdicts.some(({ kind }) => kind !== 'release')) this.outage.answered(epoch);

    let at = 0;
    const unfinished: Run[] = [];
    for (const { run, count } of step) {
      if (this.apply(run, verdicts.slice(at, (at += count))) && run.messages.length > 0) unfinished.push(run);
    }
    if (unfinished.length > 0) this.waiting.unshift(...unfinished);
    if (outage) this.releaseWaiting();
    else if (unfinished.length > 1) queueMicrotask(this.startWorkers);
  }

  /** Returns whether the run may go on: after anything but success, the rest of it is given back. */
  private apply(run: Run, verdicts: readonly Verdict[]): boolean {
    let succeeded = true;
    for (const verdict of verdicts) {
      const message = run.messages.shift();
      if (!message) break;
      const outcome: Outcome =
        succeeded && verdict.kind !== 'outage' ? verdict : { kind: 'release', seq: message.seq, tried: true };
      succeeded = outcome.kind === 'done' || outcome.kind === 'marked';
      this.events.finished(run.lease, message, outcome);
    }
    if (!succeeded) this.release(run);
    return succeeded;
  }

  private release({ lease, messages }: Run): void {
    for (const message of messages)
      this.events.finished(lease, message, { kind: 'release', seq: message.seq, tried: false });
  }
}
