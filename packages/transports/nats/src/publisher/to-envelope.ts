import { PermanentError, type OutboxMessage } from '../../../../core/src/index.js';
import { percentEscape, readChosenValue, text, toBinaryCloudEvent } from '../../../../kit/src/internal.js';
import { BINDING } from '../broker/binding.js';
import type { Envelope } from '../broker/store-message.js';
import type { PublisherSettings } from './publisher.options.js';

/** The server closes a connection whose protocol line is over 4096 bytes, and the reply subject shares that line. */
const MAX_SUBJECT_BYTES = 3072;
const readSubject = text(Infinity);

/**
 * Escapes text for use in a subject. Dots still separate tokens, but the result has no wildcard, space, `$JS` or empty
 * token.
 */
function escapeSubject(words: string): string {
  return words
    .split('.')
    .map((token) => token.replace(/[^\w:/@=+-]+/g, percentEscape) || '%')
    .join('.');
}

export function toEnvelope(message: OutboxMessage, settings: PublisherSettings): Envelope {
  const { subjectPrefix, source } = settings;
  const rest = escapeSubject(
    readChosenValue(readSubject, settings.subject?.(message) ?? message.eventType, 'the result of subject'),
  );
  const subject = subjectPrefix === '' ? rest : `${subjectPrefix}.${rest}`;
  if (subject.length > MAX_SUBJECT_BYTES) {
    throw new PermanentError(`The subject has ${subject.length} bytes when escaped. The most is ${MAX_SUBJECT_BYTES}.`);
  }
  const { headers, body } = toBinaryCloudEvent(message, source, BINDING);
  // The identity is more than the id, or a stream would drop the copy for a second destination as a duplicate.
  return { subject, identity: [source, message.id, message.destination, subject], headers, body };
}
