import { isNativeError } from 'node:util/types';
import { DestinationUnavailableError, PermanentError } from '../../../core/src/index.js';
import { describeError, isRecord } from '../../../kit/src/internal.js';

const TOO_LARGE = /^(?:MaxPacketLength|MaxRmqShortStringLength)|MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE|max_payload/;
/**
 * Matches connection errors by their text, because Nest gives them no class or code. "No subscribers listening" is how
 * NATS reports a service that is down.
 */
const UNREACHABLE =
  /(?:connection|channel|socket)(?: is)? (?:closed|ended|lost|error|timeout)|closed connection|KafkaJS(?:Connection|RequestTimeout|BrokerNotFound)|\bE(?:CONN[A-Z]+|PIPE|TIMEDOUT)\b|no subscribers listening/i;

/**
 * The outage for a failed connect. Nest's RabbitMQ client rejects with `{ err, url }`, of which only `err` is kept,
 * because the URL contains the password.
 */
export function failureToConnect(thrown: unknown): Error {
  const cause = isRecord(thrown) && 'err' in thrown ? thrown.err : thrown;
  return new DestinationUnavailableError('The Nest client could not connect.', { cause });
}

/**
 * Converts an error that the receiver replied with, which arrives as plain data. It is permanent or an outage only if
 * it has Event Forge's code for that.
 */
function failureOfReply(reply: unknown): Error {
  const { code, message } = describeError(reply);
  const answered = `The microservice answered with an error: ${message}`;
  if (code === PermanentError.code) return new PermanentError(answered);
  return code === DestinationUnavailableError.code ? new DestinationUnavailableError(answered) : new Error(answered);
}

/** Decides whether an error from `emit` or `send` is permanent, an outage, or a failure that uses an attempt. */
export function failureOf(cause: unknown): Error {
  if (typeof cause === 'string' && cause.startsWith('Error: Connection lost')) return failureToConnect(cause);
  if (!isNativeError(cause)) return failureOfReply(cause);
  const { name, message, code = '' } = describeError(cause);
  const errorText = [cause.constructor.name, name, code, String((cause as { type?: unknown }).type), message].join(' ');
  if (TOO_LARGE.test(errorText)) return new PermanentError('The message is too large for the transport.', { cause });
  // RabbitMQ nacks when the client's one queue is full or its node is down, which is no fault of the message.
  if (message === 'message nacked')
    return new DestinationUnavailableError('RabbitMQ did not take the message.', { cause });
  return UNREACHABLE.test(errorText)
    ? new DestinationUnavailableError('The microservice cannot be reached.', { cause })
    : cause;
}
