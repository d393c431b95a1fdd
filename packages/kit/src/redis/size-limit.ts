import { integer, optional, type Reader } from '../../../core/src/internal.js';
import { refuseOversized } from '../transport/message-checks.js';

/** The default is that of the server's `proto-max-bulk-len`. */
export const readMaxMessageBytes: Reader<number> = optional(integer(1, 2 ** 30), 512 * 2 ** 20);

/** Redis answers a value over its limit by closing the connection, which would pass for an endless outage. */
export function checkSize(values: readonly (string | Buffer)[], maxMessageBytes: number): void {
  const bytes = values.reduce((sum, value) => sum + Buffer.byteLength(value), 0);
  refuseOversized(bytes, maxMessageBytes);
}
