import { MAX_DELAY_MS } from '../../config/box-config.js';
import type { Policy } from '../../config/policy.js';
import { refuse } from '../../config/readers.js';
import { isOutage, PermanentError, RetryAfterError } from '../../errors.js';
import type { StoredMessage } from '../../message/records.js';
import type { Outcome } from '../../store/requests.js';
import { describeError } from '../../support/describe-error.js';
import { exponentialBackoff } from '../../support/timing.js';
import type { BoxContext } from '../context.js';
import { readProgress } from './progress.js';

export type Failure = Extract<Outcome, { kind: 'retry' | 'dead' | 'defer' }>;

/** An attempt that threw. Times are the store's, in epoch milliseconds. */
export interface ThrownError {
  readonly error: unknown;
  readonly message: StoredMessage;
  readonly policy: Policy;
  readonly now: number;
  /** The handler that threw it, and its own history with the message. By default the message's history applies. */
  readonly handler?: { readonly name: string; readonly failures: number; readonly deferredSince: number | undefined };
}

const failuresBefore = ({ handler, message }: ThrownError): number => handler?.failures ?? message.attempts;

function backoffMs({ reporter }: BoxContext, thrown: ThrownError): number {
  const { backoffSeconds, backoffBaseSeconds, maxBackoffSeconds, jitter } = thrown.policy;
  const retryCount = failuresBefore(thrown);
  if (backoffSeconds) {
    try {
      const seconds: unknown = backoffSeconds(retryCount, thrown.error);
      if (typeof seconds === 'number' && seconds >= 0) return Math.min(seconds * 1000, MAX_DELAY_MS);
      refuse('its result', seconds, 'a number of seconds');
    } catch (mistake) {
      reporter.failed('config.backoffSeconds', new Error('The default backoff is used.', { cause: mistake }));
    }
  }
  return exponentialBackoff(backoffBaseSeconds * (1 + Math.random() * jitter), maxBackoffSeconds, retryCount) * 1000;
}

/** At least a millisecond, so that a flush does not meet the message again. */
export function deferral(seq: number, delayMs: number): Extract<Failure, { kind: 'defer' }> {
  return { kind: 'defer', seq, delayMs: Math.min(Math.max(delayMs, 1), MAX_DELAY_MS) };
}

/** Defers a message as a `RetryAfterError` asks, unless that would take it past `maxDeferralSeconds`. */
function boundedDeferral({ error, message, policy, now, handler }: ThrownError, delayMs: number): Failure {
  const { seq } = message;
  const { maxDeferralSeconds } = policy;
  if (maxDeferralSeconds === null) return deferral(seq, delayMs);
  const saved = readProgress(message);
  const deferredSince = (handler ?? saved).deferredSince ?? now;
  if (now + Math.max(delayMs, 1) <= deferredSince + maxDeferralSeconds * 1000)
    return { ...deferral(seq, delayMs), progress: JSON.stringify({ ...saved, deferredSince }) };
  const details = describeError(error);
  const reason = `It cannot wait for that within maxDeferralSeconds (${maxDeferralSeconds}).`;
  return { kind: 'dead', seq, errors: [{ ...details, message: `${details.message} ${reason}` }] };
}

function outcomeOf(context: BoxContext, thrown: ThrownError): Failure {
  const { error, message, policy } = thrown;
  const { seq } = message;
  if (error instanceof RetryAfterError)
    return boundedDeferral(thrown, Number.isFinite(error.delayMs) ? error.delayMs : backoffMs(context, thrown));
  // Only a pulled message gets here with an outage; a dispatcher pauses instead.
  if (isOutage(error)) return deferral(seq, backoffMs(context, thrown));
  const errors = [describeError(error)];
  if (error instanceof PermanentError || failuresBefore(thrown) >= (message.maxRetries ?? policy.maxRetries))
    return { kind: 'dead', seq, errors };
  return { kind: 'retry', seq, errors, delayMs: backoffMs(context, thrown) };
}

/** What becomes of a message whose attempt threw. It also tells `onError`. */
export function failureOf(context: BoxContext, thrown: ThrownError): Failure {
  const { message, error, handler } = thrown;
  const failure = outcomeOf(context, thrown);
  context.reporter.errorHook?.attemptFailed(message, failure, error, failuresBefore(thrown), handler?.name);
  return failure;
}
