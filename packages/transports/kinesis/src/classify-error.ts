import { DestinationUnavailableError, PermanentError, RetryAfterError } from '../../../core/src/index.js';
import { describeError, isRecord } from '../../../kit/src/internal.js';
import type { RecordResult } from './publisher.options.js';

const THROTTLED = /Throttl|ThroughputExceeded|LimitExceeded/;
const LOGIN = /Token|Signature|Credentials|UnrecognizedClient|RequestExpired|RequestTimeTooSkewed|RequestTimeout/;

/** Retries after about a second, since a shard's limits are per second. Jitter spreads the retries out. */
function retryLater(message: string, options?: ErrorOptions): Error {
  return new RetryAfterError(Math.round(500 + Math.random() * 1000), message, options);
}

/** The error for one record of a response, or undefined if it was stored. An unclear result counts as a failure. */
export function errorOfRecord(result: RecordResult | undefined, stream: string): Error | undefined {
  if (result?.SequenceNumber && !result.ErrorCode) return undefined;
  const code = result?.ErrorCode ?? 'no sequence number';
  const message = `Kinesis stream ${stream} did not store the record: ${code}. ${result?.ErrorMessage ?? ''}`.trim();
  // An internal failure concerns one shard and is not the message's fault, so it pauses nothing and uses no attempt.
  if (THROTTLED.test(code) || code.startsWith('InternalFailure')) return retryLater(message);
  return code.startsWith('KMS') ? new DestinationUnavailableError(message) : new Error(message);
}

/** Decides whether a failed request is throttling, an outage, permanent, or a failure that uses an attempt. */
export function errorOfRequest(cause: unknown, stream: string): Error {
  const { name, message } = describeError(cause);
  const status = isRecord(cause) && isRecord(cause.$metadata) ? cause.$metadata.httpStatusCode : undefined;
  if (THROTTLED.test(name) || status === 429) return retryLater(`Kinesis stream ${stream} is throttled.`, { cause });
  const isRefusal = typeof status === 'number' && status >= 400 && status < 500;
  if (!isRefusal || LOGIN.test(name) || name.startsWith('KMS')) {
    return new DestinationUnavailableError(`Kinesis stream ${stream} is unavailable: ${name}.`, { cause });
  }
  // These two errors can also mean a wrong stream or region, which must not turn every message into a dead letter at
  // once. So they are permanent only if their text is about a record.
  const isInvalid = name === 'ValidationException' || name === 'InvalidArgumentException';
  const isRecordsFault = status === 413 || (isInvalid && /records\.\d|size|too large/i.test(message));
  return new (isRecordsFault ? PermanentError : Error)(`Kinesis stream ${stream} refused it: ${name}.`, { cause });
}
