import { DestinationUnavailableError, PermanentError, RetryAfterError } from '../../../core/src/index.js';
import { isRecord } from '../../../kit/src/internal.js';

/** The gRPC status codes that matter here. */
export const Status = {
  invalidArgument: 3,
  notFound: 5,
  alreadyExists: 6,
  permissionDenied: 7,
  resourceExhausted: 8,
  failedPrecondition: 9,
} as const;

export const statusOf = (error: unknown): unknown => (isRecord(error) ? error.code : undefined);

/** Sorts the failure of a publish request. */
export function sortError(cause: unknown, topic: string): Error {
  const refusal = `Pub/Sub topic ${topic} refused it.`;
  switch (statusOf(cause)) {
    case Status.invalidArgument:
      return new PermanentError(refusal, { cause });
    case Status.notFound:
    case Status.permissionDenied:
    case Status.failedPrecondition:
      return new Error(refusal, { cause });
    case Status.resourceExhausted:
      return new RetryAfterError(Math.round(1000 + Math.random() * 2000), 'A Pub/Sub quota is used up.', { cause });
    default:
      return new DestinationUnavailableError(`Pub/Sub is unavailable for topic ${topic}.`, { cause });
  }
}
