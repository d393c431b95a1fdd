import { integer, optional, type Reader } from '../../../core/src/internal.js';
import { refuseOversized } from '../transport/message-checks.js';

/** Reads the option `maxMessageBytes`. Its default equals the default of the server's `proto-max-bulk-len`. */
export const readMaxMessageBytes: Reader<number> = optional(integer(1, 2 ** 30), 512 * 2 ** 20);

/**
 * Throws `PermanentError` if the values together are too large. Redis answers an oversized value by closing the
 * connection, which would look like an outage that never ends.
 */
export function checkSize(values: readonly (string | Buffer)[], maxMessageBytes: number): void {
  const bytes = values.reduce((sum, value) => sum + Buffer.byteLength(value), 0);
  refuseOversized(bytes, maxMessageBytes);
}
