import { DestinationUnavailableError, PermanentError, RetryAfterError } from '../../../../core/src/index.js';
import type { Reply } from './http-client.js';

/** How to treat the failures of one request. */
export interface FailurePolicy {
  /** Names the endpoint in errors. The rest of its URL is not shown, because it may hold a token. */
  readonly host: string;
  /**
   * Whether a failure may count as an outage, which pauses the destination. It is false for an endpoint from
   * `endpointFor`, whose problems must not stop the messages for other endpoints.
   */
  readonly mayPause: boolean;
  /** Returns the error for a request that got no answer: `outage`, unless this message seems to be the cause. */
  readonly unanswered: (outage: Error) => Error;
  /** The longest delay that `Retry-After` may ask for. With 0 the header is ignored. */
  readonly maxRetryAfterMs: number;
}

const PERMANENT = [400, 410, 413, 422];
const OVERLOADED = [429, 503];
/** The statuses with which a gateway reports that the server behind it did not answer. */
const UNANSWERED = [502, 504];
/** The shortest delay. Waiting uses no attempt, so without a minimum `Retry-After: 0` would cause a busy loop. */
const MIN_RETRY_AFTER_MS = 1000;

/**
 * Parses an HTTP date, or returns NaN. The shape is checked first, because `Date.parse` accepts almost anything. GMT is
 * added, because the oldest of HTTP's three date formats has no time zone.
 */
function timeOf(date = ''): number {
  return /^[A-Z][a-z]{2,8},? .*\d\d:\d\d:\d\d/.test(date) ? Date.parse(date.replace(/(?: GMT)?$/, ' GMT')) : NaN;
}

/**
 * The delay that `Retry-After` asks for, or NaN if it is missing or invalid. A date in it is compared with the server's
 * own `Date` header, if there is one.
 */
function retryAfterMsOf({ retryAfter = '', date }: Reply): number {
  return /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : timeOf(retryAfter) - (timeOf(date) || Date.now());
}

/** The message's failure for a response, or undefined if the message was delivered. */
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

/** The message's failure for a request that got no response. */
export function failureOfRequest(cause: unknown, { host, mayPause, unanswered }: FailurePolicy): Error {
  if (cause instanceof PermanentError) return cause;
  const failed = `The request to the webhook at ${host} failed.`;
  return mayPause ? unanswered(new DestinationUnavailableError(failed, { cause })) : new Error(failed, { cause });
}
