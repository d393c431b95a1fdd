import { InvalidInputError, PermanentError } from '../../../core/src/index.js';
import type { Reader } from '../../../core/src/internal.js';

/**
 * Validates a value that a user's function chose for a message, such as its topic. An invalid one is a
 * `PermanentError`, since a retry would give the same value.
 */
export function readChosenValue<Value>(reader: Reader<Value>, value: unknown, what: string): Value {
  try {
    return reader(value, what);
  } catch (error) {
    throw error instanceof InvalidInputError
      ? new PermanentError(`The message cannot be sent: ${error.message}`)
      : error;
  }
}

/** Throws `PermanentError` if a message is too large. `bytes` is its size as it would be sent. */
export function refuseOversized(bytes: number, maxMessageBytes: number): void {
  if (bytes <= maxMessageBytes) return;
  throw new PermanentError(
    `The message has ${bytes} bytes, but maxMessageBytes is ${maxMessageBytes}. Send a reference to the data, or ` +
      "raise that option and the destination's own limit, and replay the message.",
  );
}
