import type { NewMessage } from '../message/records.js';

const PART_MESSAGES = 5000;
const PART_BYTES = 8 * 2 ** 20;

/** The size in bytes of a message's payload, metadata and names. A message with several destinations counts once. */
export function sizeOf(message: NewMessage): number {
  const { id, eventType, key, aggregateType, aggregateId, source, messageId, idempotencyKey, collapseKey } = message;
  const names = [id, eventType, key, aggregateType, aggregateId, source, messageId, idempotencyKey, collapseKey];
  let bytes = message.body.length;
  for (const text of [...names, message.tenant ?? null, message.schemaVersion, message.contentType, message.metadata]) {
    if (text !== null) bytes += Buffer.byteLength(text);
  }
  return bytes;
}

/**
 * Splits the messages of a write, in order, into parts that are small enough for one statement each. A part ends when
 * it has `maxMessages` messages or has reached 8 MiB.
 */
export function partsOf(messages: readonly NewMessage[], maxMessages = PART_MESSAGES): (readonly NewMessage[])[] {
  if (messages.length === 1) return [messages];
  const parts: NewMessage[][] = [];
  let part: NewMessage[] = [];
  let bytes = Infinity;
  for (const message of messages) {
    if (bytes >= PART_BYTES || part.length === maxMessages) {
      parts.push((part = []));
      bytes = 0;
    }
    part.push(message);
    bytes += sizeOf(message);
  }
  return parts;
}

/** Whether a store may need several statements for these messages. */
export function isLargeWrite(messages: readonly NewMessage[]): boolean {
  return partsOf(messages).length > 1;
}
