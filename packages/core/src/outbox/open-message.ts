import type { Codecs } from '../message/codecs.js';
import type { OutboxMessage } from '../message/messages.js';
import { attachStoredPayload } from '../message/payload.js';
import type { StoredMessage } from '../message/records.js';
import { outboxView } from '../message/views.js';

/** Decodes a stored message for a publisher, who can still get at its bytes through `encodedPayloadOf`. */
export function openOutboxMessage(stored: StoredMessage, codecs: Codecs): OutboxMessage {
  const message = outboxView(stored, codecs.decode(stored));
  attachStoredPayload(message, stored);
  return message;
}
