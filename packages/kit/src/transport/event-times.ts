// Reads when a CloudEvent was written and when it expires. A fault in either never makes the delivery unreadable.
import type { InboxMessageInput } from '../../../core/src/index.js';
import { markReceived } from '../../../core/src/internal.js';
import { EXPIRY_ATTRIBUTE } from './cloud-event.js';

/** RFC 3339. `Date.parse` alone would take almost any text, and read a time without an offset as local time. */
const TIMESTAMP = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/i;

function readTimestamp(value: unknown): Date | undefined {
  const match = typeof value === 'string' ? TIMESTAMP.exec(value) : null;
  if (!match) return undefined;
  const [timestamp, day = ''] = match;
  const time = Date.parse(timestamp.toUpperCase());
  // The range is that of every date in a message. `Date.parse` moves a day such as 30 February into the next month.
  const isValid = time >= 0 && time < Date.UTC(10000, 0) && new Date(day).getUTCDate() === Number(day.slice(-2));
  return isValid ? new Date(time) : undefined;
}

/** Adds the values of the two attributes to a message. The inbox logs a warning for an expiry that is left out. */
export function withTimes(message: InboxMessageInput, time: unknown, expiry: unknown): InboxMessageInput {
  const [writtenAt, expiresAt] = [readTimestamp(time), readTimestamp(expiry)];
  const timed = { ...message, ...(writtenAt && { writtenAt }), ...(expiresAt && { expiresAt }) };
  if (expiresAt || (expiry ?? '') === '') return timed;
  return markReceived(timed, [
    `A message was received without an expiry, because the attribute ${EXPIRY_ATTRIBUTE} did not give an RFC 3339 ` +
      'time in the years 1970 to 9999.',
  ]);
}
