import { expiredOutcome } from '../engine/running/expiry.js';
import { readProgress, type HandlerState, type SavedProgress } from '../engine/running/progress.js';
import { deferral, type Failure } from '../engine/running/retry-policy.js';
import type { StoredMessage } from '../message/records.js';
import type { MarkRequest, Outcome } from '../store/requests.js';
import type { ErrorDetails } from '../support/describe-error.js';

/** How long a message is deferred when it needs a handler that only another replica has. */
const MISSING_HANDLER_DELAY_MS = 1000;

/**
 * Tracks one message during one pass through its handlers, and turns their results into the message's outcome. Each
 * handler has its own attempts and backoff, and succeeds or fails independently of the others.
 */
export class HandlerProgress {
  /** The names of all handlers that have to handle this message, in this replica or in another. */
  private readonly names: readonly string[];
  private readonly unfinished = new Map<string, HandlerState>();
  private readonly errors: ErrorDetails[];
  /** The backoffs that handlers got in this pass. All start when the pass ends, so that equal ones end together. */
  private readonly delays = new Map<HandlerState, number>();
  private readonly earliestDueAt: number;
  private marked = false;
  private latestFailure: Failure | undefined;
  private interrupted = false;
  private postponed = false;
  private expired = false;

  constructor(
    readonly stored: StoredMessage,
    private readonly localNames: readonly string[],
  ) {
    this.names = stored.handlers.length === 0 ? localNames : [...new Set([...stored.handlers, ...localNames])];
    const saved = readProgress(stored);
    this.errors = [...(saved.unreported ?? [])];
    // Attempts that the store counted outside a pass, as it does for a crash, count against every handler.
    const crashAttempts = Math.max(stored.attempts - saved.attempts, 0);
    for (const name of this.names) {
      if (stored.handled.includes(name)) continue;
      const state = saved.steps.find(([handler]) => handler === name)?.[1] ?? {
        failures: 0,
        notBefore: 0,
        dead: false,
        deferredSince: saved.deferredSince,
      };
      this.unfinished.set(name, { ...state, failures: state.failures + crashAttempts });
    }
    this.earliestDueAt = Math.min(
      ...[...this.unfinished]
        .filter(([name, { dead }]) => !dead && !this.hasFailed(name))
        .map(([, { notBefore }]) => notBefore),
    );
  }

  /** The handlers that still have to handle this message, and that this replica does not have. */
  get missingHandlers(): string[] {
    return [...this.unfinished]
      .filter(([name, { dead }]) => !dead && !this.localNames.includes(name))
      .map(([name]) => name);
  }

  /**
   * Whether a handler should run in this pass. The handler with the earliest due time always counts as due, because the
   * store claimed the message for it. The others may have longer to wait.
   */
  isDue(name: string, now: number): boolean {
    const state = this.unfinished.get(name);
    if (this.interrupted || this.expired || this.hasFailed(name)) return false;
    return state?.dead === false && state.notBefore <= Math.max(now, this.earliestDueAt);
  }

  failuresOf(name: string): number {
    return this.unfinished.get(name)?.failures ?? 0;
  }

  deferredSince(name: string): number | undefined {
    return this.unfinished.get(name)?.deferredSince;
  }

  /** The entry to pass to `markHandled` if one of the unfinished handlers succeeds. */
  mark(): MarkRequest['messages'][number] {
    return {
      seq: this.stored.seq,
      handlers: this.names.length > 1 ? this.names : [],
      last: this.unfinished.size === 1,
    };
  }

  succeeded(name: string, inTransaction: boolean): void {
    this.unfinished.delete(name);
    this.marked = inTransaction && this.unfinished.size === 0;
  }

  failed(name: string, failure: Failure, now: number): void {
    const state = this.unfinished.get(name);
    if (!state) return;
    this.latestFailure = failure;
    if (failure.kind === 'dead') state.dead = true;
    else this.delays.set(state, failure.delayMs);
    // Only a deferral that counts towards `maxDeferralSeconds` has progress to save.
    if (failure.progress !== undefined) state.deferredSince ??= now;
    if (failure.kind === 'defer') return;
    state.failures++;
    this.errors.push(...failure.errors.map((error) => ({ ...error, handler: name })));
  }

  /** Ends the pass early. Unless every handler is done, the message is given back, whatever else happened in it. */
  interrupt(): void {
    this.interrupted = true;
  }

  /** A handler that is due could not be called in this pass, for lack of a slot or a permit. It stays due. */
  postpone(): void {
    this.postponed = true;
  }

  /** The message expired before a handler could be called. No further handler runs. */
  expire(): void {
    this.expired = true;
  }

  outcome(now: number): Outcome {
    const { errors } = this;
    const { seq, attempts } = this.stored;
    if (this.unfinished.size === 0) return { kind: this.marked ? 'marked' : 'done', seq };
    if (this.expired) return expiredOutcome(seq);
    if (this.interrupted || (this.postponed && !this.latestFailure)) return { kind: 'release', seq, tried: true };
    // The name of a message's only handler is not stored, so that the handler can be renamed freely.
    if (this.names.length === 1 && this.latestFailure)
      return this.latestFailure.kind === 'defer' ? this.latestFailure : { ...this.latestFailure, errors };
    for (const [state, delayMs] of this.delays) state.notBefore = now + delayMs;
    const waits = [...this.unfinished]
      .filter(([, { dead }]) => !dead)
      .map(([name, { notBefore }]) =>
        Math.max(notBefore - now, this.localNames.includes(name) ? 0 : MISSING_HANDLER_DELAY_MS),
      );
    const delayMs = Math.min(...waits);
    const failure: Failure =
      waits.length === 0
        ? { kind: 'dead', seq, errors }
        : errors.length > 0 && !this.postponed
          ? { kind: 'retry', seq, errors, delayMs }
          : deferral(seq, delayMs);
    const progress: SavedProgress = {
      attempts: attempts + (failure.kind === 'defer' ? 0 : 1),
      steps: [...this.unfinished],
      ...(failure.kind === 'defer' && errors.length > 0 && { unreported: errors }),
    };
    return { ...failure, handlers: this.names, progress: JSON.stringify(progress) };
  }

  /** Whether the handler has a failure that the message's next `retry` or `dead` outcome is going to report. */
  private hasFailed(name: string): boolean {
    return this.errors.some(({ handler }) => handler === name);
  }
}
