import { MAX_DELAY_MS } from '../../config/box-config.js';
import { refuse } from '../../config/readers.js';
import { isOutage, PermanentError, RetryAfterError } from '../../errors.js';
import type { StoredMessage } from '../../message/records.js';
import type { Outcome } from '../../store/requests.js';
import { describeError, type ErrorDetails } from '../../support/describe-error.js';
import { exponentialBackoff } from '../../support/timing.js';
import type { BoxContext } from '../context.js';

export type Failure = Extract<Outcome, { kind: 'retry' | 'dead' | 'defer' }>;

function backoffMs({ settings, reporter }: BoxContext, retryCount: number, error: unknown): number {
  const { backoffSeconds, backoffBaseSeconds, maxBackoffSeconds, jitter } = settings;
  if (backoffSeconds) {
    try {
      const seconds: unknown = backoffSeconds(retryCount, error);
      if (typeof seconds === 'number' && seconds >= 0) return Math.min(seconds * 1000, MAX_DELAY_MS);
      refuse('its result', seconds, 'a number of seconds');
    } catch (mistake) {
      reporter.failed('config.backoffSeconds', new Error('The default backoff is used.', { cause: mistake }));
    }
  }
  return exponentialBackoff(backoffBaseSeconds * (1 + Math.random() * jitter), maxBackoffSeconds, retryCount) * 1000;
}

/** At least a millisecond, so that a flush does not meet the message again. */
export function deferral(seq: number, delayMs: number): Failure {
  return { kind: 'defer', seq, delayMs: Math.min(Math.max(delayMs, 1), MAX_DELAY_MS) };
}

function outcomeOf(context: BoxContext, message: StoredMessage, failures: number, error: unknown): Failure {
  const { seq, maxRetries } = message;
  if (error instanceof RetryAfterError) {
    const { delayMs } = error;
    return deferral(seq, Number.isFinite(delayMs) ? delayMs : backoffMs(context, failures, error));
  }
  // Only a pulled message gets here with an outage; a dispatcher pauses instead.
  if (isOutage(error)) return deferral(seq, backoffMs(context, failures, error));
  const errors: ErrorDetails[] = [describeError(error)];
  if (error instanceof PermanentError || failures >= (maxRetries ?? context.settings.maxRetries)) {
    return { kind: 'dead', seq, errors };
  }
  return { kind: 'retry', seq, errors, delayMs: backoffMs(context, failures, error) };
}

/** What becomes of a message whose attempt threw, after `failures` earlier ones. It also tells `onError`. */
export function failureOf(
  context: BoxContext,
  message: StoredMessage,
  failures: number,
  error: unknown,
  handler?: string,
): Failure {
  const failure = outcomeOf(context, message, failures, error);
  context.reporter.errorHook?.attemptFailed(message, failure, error, failures, handler);
  return failure;
}
