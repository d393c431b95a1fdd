import type { Verdict } from '../engine/delivery.js';
import { deferral, type Failure } from '../engine/retry-policy.js';
import type { StoredMessage } from '../message/records.js';
import type { MarkRequest } from '../store/requests.js';
import type { ErrorDetails } from '../support/describe-error.js';

/** How long a message is deferred when it needs a handler that only another replica has. */
const FOREIGN_WAIT_MS = 1000;

/** One handler's state for one message. `notBefore` is when the handler may next run, by the store's clock. */
interface Step {
  failures: number;
  notBefore: number;
  dead: boolean;
}

/** The stored `progress` of a message with several handlers. `attempts` is the message's count when it was saved. */
interface SavedProgress {
  readonly attempts: number;
  readonly steps: readonly (readonly [string, Step])[];
}

function readProgress({ progress }: StoredMessage): SavedProgress {
  return progress === null ? { attempts: 0, steps: [] } : (JSON.parse(progress) as SavedProgress);
}

/**
 * Tracks one message during one pass through its handlers, and turns their results into the message's outcome. Each
 * handler has its own attempts and backoff, and succeeds or fails independently of the others.
 */
export class Handling {
  /** The names of all handlers that have to handle this message, in this replica or in another. */
  private readonly names: readonly string[];
  private readonly open = new Map<string, Step>();
  private readonly errors: ErrorDetails[] = [];
  /** The backoffs that handlers got in this pass. All start when the pass ends, so that equal ones end together. */
  private readonly delays = new Map<Step, number>();
  private readonly soonest: number;
  private marked = false;
  private latest: Failure | undefined;
  private cutShort: Verdict | undefined;

  constructor(
    readonly stored: StoredMessage,
    private readonly local: readonly string[],
  ) {
    this.names = stored.handlers.length === 0 ? local : [...new Set([...stored.handlers, ...local])];
    const saved = readProgress(stored);
    // Attempts that the store counted outside a pass, as it does for a crash, count against every handler.
    const unexplained = Math.max(stored.attempts - saved.attempts, 0);
    for (const name of this.names) {
      if (stored.handled.includes(name)) continue;
      const step = saved.steps.find(([owner]) => owner === name)?.[1] ?? { failures: 0, notBefore: 0, dead: false };
      this.open.set(name, { ...step, failures: step.failures + unexplained });
    }
    this.soonest = Math.min(...[...this.open.values()].filter(({ dead }) => !dead).map(({ notBefore }) => notBefore));
  }

  /** The handlers that still have to handle this message, and that this replica does not have. */
  get foreign(): string[] {
    return [...this.open].filter(([name, { dead }]) => !dead && !this.local.includes(name)).map(([name]) => name);
  }

  /**
   * Whether a handler should run in this pass. The handler with the earliest due time always counts as due, because the
   * store claimed the message for it. The others may have longer to wait.
   */
  isDue(name: string, now: number): boolean {
    const step = this.open.get(name);
    return !this.cutShort && step?.dead === false && step.notBefore <= Math.max(now, this.soonest);
  }

  failuresOf(name: string): number {
    return this.open.get(name)?.failures ?? 0;
  }

  /** The entry to pass to `markHandled` if one of the unfinished handlers succeeds. */
  mark(): MarkRequest['messages'][number] {
    return { seq: this.stored.seq, handlers: this.names.length > 1 ? this.names : [], last: this.open.size === 1 };
  }

  succeeded(name: string, inTransaction: boolean): void {
    this.open.delete(name);
    this.marked = inTransaction && this.open.size === 0;
  }

  failed(name: string, failure: Failure): void {
    const step = this.open.get(name);
    if (!step) return;
    this.latest = failure;
    if (failure.kind === 'dead') step.dead = true;
    else this.delays.set(step, failure.delayMs);
    if (failure.kind === 'defer') return;
    step.failures++;
    this.errors.push(...failure.errors.map((error) => ({ ...error, handler: name })));
  }

  /** Ends the pass early with this verdict, so that its failures use no attempt. */
  interrupt(verdict: Verdict): void {
    this.cutShort ??= verdict;
  }

  verdict(now: number): Verdict {
    const {
      errors,
      stored: { seq, attempts },
    } = this;
    if (this.open.size === 0) return { kind: this.marked ? 'marked' : 'done', seq };
    if (this.cutShort) return this.cutShort;
    // The name of a message's only handler is not stored, so that the handler can be renamed freely.
    if (this.names.length === 1 && this.latest)
      return this.latest.kind === 'defer' ? this.latest : { ...this.latest, errors };
    for (const [step, delayMs] of this.delays) step.notBefore = now + delayMs;
    const waits = [...this.open]
      .filter(([, { dead }]) => !dead)
      .map(([name, { notBefore }]) => Math.max(notBefore - now, this.local.includes(name) ? 0 : FOREIGN_WAIT_MS));
    const delayMs = Math.min(...waits);
    const failure: Failure =
      waits.length === 0
        ? { kind: 'dead', seq, errors }
        : errors.length > 0
          ? { kind: 'retry', seq, errors, delayMs }
          : deferral(seq, delayMs);
    const progress: SavedProgress = { attempts: attempts + (failure.kind === 'defer' ? 0 : 1), steps: [...this.open] };
    return { ...failure, handlers: this.names, progress: JSON.stringify(progress) };
  }
}
