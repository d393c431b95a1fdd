import { DestinationUnavailableError, PermanentError } from '../../../core/src/index.js';
import { isRecord } from '../../../kit/src/internal.js';

const NEVER_FITS = ['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE', 'INVALID_RECORD', 'INVALID_TOPIC_EXCEPTION'];
const REFUSED = [
  ...['UNKNOWN_TOPIC_OR_PARTITION', 'TOPIC_AUTHORIZATION_FAILED', 'POLICY_VIOLATION', 'CORRUPT_MESSAGE'],
  ...['UNSUPPORTED_FOR_MESSAGE_FORMAT', 'UNSUPPORTED_COMPRESSION_TYPE', 'INVALID_TIMESTAMP', 'UNKNOWN'],
];

/** kafkajs wraps an error once for each of its retry loops. */
function rootOf(error: unknown): Record<string, unknown> {
  let root = isRecord(error) ? error : {};
  for (let depth = 0; depth < 10 && isRecord(root.cause); depth++) root = root.cause;
  return root;
}

/** Sorts the failure of a send. Kafka throttles by answering late, so nothing here says to retry after a time. */
export function sortError(cause: unknown, topic: string): Error {
  const { name, type, code } = rootOf(cause);
  const refusal = `Kafka topic ${topic} refused it: ${String(type)}.`;
  if (NEVER_FITS.includes(type as string)) return new PermanentError(refusal, { cause });
  if (REFUSED.includes(type as string)) return new Error(refusal, { cause });
  // The rest of the client's own errors are about connections, logins, leaders and replicas.
  const isOutage = String(name).startsWith('KafkaJS') || code !== undefined;
  return isOutage
    ? new DestinationUnavailableError(`Kafka is unavailable for topic ${topic}.`, { cause })
    : new Error(`The producer could not send it to Kafka topic ${topic}.`, { cause });
}
