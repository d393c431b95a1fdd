import { DestinationUnavailableError, PermanentError, RetryAfterError } from '../../../../core/src/index.js';
import type { Reply } from './http-client.js';

export interface FailurePolicy {
  /** Names the endpoint in errors. The rest of its URL may hold a token. */
  readonly host: string;
  /** False for a message's own endpoint, whose trouble must not pause the others. */
  readonly mayPause: boolean;
  /** Decides about an outage that this message may have caused. */
  readonly unanswered: (outage: Error) => Error;
  /** 0 where `Retry-After` is not honoured. */
  readonly maxRetryAfterMs: number;
}

const PERMANENT = [400, 410, 413, 422];
const OVERLOADED = [429, 503];
/** How a gateway says that the server behind it gave no answer. */
const UNANSWERED = [502, 504];
/** Waiting uses no attempt, so without a floor `Retry-After: 0` would be a busy loop. */
const MIN_RETRY_AFTER_MS = 1000;

/** The oldest of HTTP's three date formats names no zone, and `Date.parse` takes almost anything for a date. */
function timeOf(date = ''): number {
  return /^[A-Z][a-z]{2,8},? .*\d\d:\d\d:\d\d/.test(date) ? Date.parse(date.replace(/(?: GMT)?$/, ' GMT')) : NaN;
}

/** A date is measured against the server's own clock. NaN if the header is missing or unreadable. */
function retryAfterMsOf({ retryAfter = '', date }: Reply): number {
  return /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : timeOf(retryAfter) - (timeOf(date) || Date.now());
}

/** What a response means for the message: nothing if it was delivered. */
export function failureOfReply(reply: Reply, policy: FailurePolicy): Error | undefined {
  const { host, mayPause, unanswered, maxRetryAfterMs } = policy;
  const { status } = reply;
  if (status >= 200 && status < 300) return undefined;
  const answered = `The webhook at ${host} answered ${status}.`;
  if (PERMANENT.includes(status)) return new PermanentError(answered);
  if (status >= 300 && status < 400) return new Error(`${answered} Redirects are not followed: give the new URL.`);
  const delayMs = Math.min(Math.max(retryAfterMsOf(reply), MIN_RETRY_AFTER_MS), maxRetryAfterMs);
  if (delayMs > 0) return new RetryAfterError(delayMs, answered);
  if (mayPause && OVERLOADED.includes(status)) return new DestinationUnavailableError(answered);
  if (mayPause && UNANSWERED.includes(status)) return unanswered(new DestinationUnavailableError(answered));
  return new Error(status === 401 ? `${answered} Check the secret, and the clocks of both sides.` : answered);
}

/** What it means that no response came. */
export function failureOfRequest(cause: unknown, { host, mayPause, unanswered }: FailurePolicy): Error {
  if (cause instanceof PermanentError) return cause;
  const failed = `The request to the webhook at ${host} failed.`;
  return mayPause ? unanswered(new DestinationUnavailableError(failed, { cause })) : new Error(failed, { cause });
}
