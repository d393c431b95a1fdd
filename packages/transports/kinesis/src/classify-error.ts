import { DestinationUnavailableError, PermanentError, RetryAfterError } from '../../../core/src/index.js';
import { describeError, isRecord } from '../../../kit/src/internal.js';
import type { RecordResult } from './publisher.options.js';

const THROTTLED = /Throttl|ThroughputExceeded|LimitExceeded/;
const LOGIN = /Token|Signature|Credentials|UnrecognizedClient|RequestExpired|RequestTimeTooSkewed|RequestTimeout/;

/** A shard's allowance is per second. Jitter keeps the waiting records from all coming back at once. */
function retryLater(message: string, options?: ErrorOptions): Error {
  return new RetryAfterError(Math.round(500 + Math.random() * 1000), message, options);
}

/** Why one record of an answered request was not stored, if it was not. Nothing unclear counts as stored. */
export function errorOfRecord(result: RecordResult | undefined, stream: string): Error | undefined {
  if (result?.SequenceNumber && !result.ErrorCode) return undefined;
  const code = result?.ErrorCode ?? 'no sequence number';
  const message = `Kinesis stream ${stream} did not store the record: ${code}. ${result?.ErrorMessage ?? ''}`.trim();
  // An internal failure is one shard's and not the message's, so it neither pauses the others nor uses an attempt.
  if (THROTTLED.test(code) || code.startsWith('InternalFailure')) return retryLater(message);
  return code.startsWith('KMS') ? new DestinationUnavailableError(message) : new Error(message);
}

/** Sorts the failure of a whole request. */
export function errorOfRequest(cause: unknown, stream: string): Error {
  const { name, message } = describeError(cause);
  const status = isRecord(cause) && isRecord(cause.$metadata) ? cause.$metadata.httpStatusCode : undefined;
  if (THROTTLED.test(name) || status === 429) return retryLater(`Kinesis stream ${stream} is throttled.`, { cause });
  const isRefusal = typeof status === 'number' && status >= 400 && status < 500;
  if (!isRefusal || LOGIN.test(name) || name.startsWith('KMS')) {
    return new DestinationUnavailableError(`Kinesis stream ${stream} is unavailable: ${name}.`, { cause });
  }
  // The same two errors also report a wrong stream or region, which must not make dead letters of everything at once.
  const isInvalid = name === 'ValidationException' || name === 'InvalidArgumentException';
  const isRecordsFault = status === 413 || (isInvalid && /records\.\d|size|too large/i.test(message));
  return new (isRecordsFault ? PermanentError : Error)(`Kinesis stream ${stream} refused it: ${name}.`, { cause });
}
