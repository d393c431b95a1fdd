import type { BatchResult } from '../../../../core/src/index.js';
import { namesOf } from './inputs.js';

export interface AttemptContext {
  readonly attempt: number;
  readonly signal: AbortSignal;
  /** A handler has one; a publisher does not. */
  readonly transaction?: unknown;
}

/** What a publisher or a handler does with the message of this name. */
export type Work = (name: string, context: AttemptContext) => unknown;
export type BatchWork = (names: string[], context: AttemptContext) => BatchResult | Promise<BatchResult>;

interface Named {
  readonly payload: unknown;
}

/** A `publish` or a handler that notes its call, and then does the work. */
export function recorded(calls: string[][], work?: Work): (message: Named, context: AttemptContext) => unknown {
  return ({ payload }, context) => {
    calls.push([String(payload)]);
    return work?.(String(payload), context);
  };
}

export function recordedBatch(
  calls: string[][],
  work?: BatchWork,
): (messages: readonly Named[], context: AttemptContext) => Promise<BatchResult> {
  return async (messages, context) => {
    calls.push(namesOf(messages));
    return work?.(namesOf(messages), context);
  };
}

export const failure = (): Error => new Error('It failed.');

/** Work that throws for this message, on its first `times` calls. */
export function failing(which: string, error: Error = failure(), times = Infinity): Work {
  let left = times;
  return (name) => {
    if (name === which && left-- > 0) throw error;
  };
}

/** Batch work that reports this message as failed, on the first call that has it, and all others as done. */
export function rejectingOnce(which: string, reason: Error = failure()): BatchWork {
  let left = 1;
  return (names) =>
    names.map((name) => (name === which && left-- > 0 ? { status: 'rejected', reason } : { status: 'fulfilled' }));
}

/** Blocks attempts until the test opens it. It ignores their abort signals. */
export class Latch {
  readonly signals: AbortSignal[] = [];
  open: () => void = () => undefined;
  private readonly opened = new Promise<void>((resolve) => (this.open = resolve));

  /** Work that waits here for these messages, or for all if none is named. */
  holding(...names: string[]): Work {
    return (name, { signal }) => {
      if (names.length > 0 && !names.includes(name)) return undefined;
      this.signals.push(signal);
      return this.opened;
    };
  }
}
