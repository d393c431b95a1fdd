import { v7 as uuidV7 } from 'uuid';
import type { Limits } from '../config/box-config.js';
import { DEFAULT_NAME } from '../config/names.js';
import { date, optional, type Reader } from '../config/readers.js';
import type { Codecs } from '../message/codecs.js';
import { inputReader, nameReader, newMessage } from '../message/input.js';
import type { NewMessage } from '../message/records.js';

/** Returns the reader that checks and encodes the input of `receiveMessage`. */
export function inboxInputReader(limits: Limits, codecs: Codecs): Reader<NewMessage> {
  const name = nameReader(limits);
  const time = optional(date, null);
  const read = inputReader({ messageId: name, source: name, receivedAt: time, writtenAt: time }, limits, codecs);
  return (input, path) => {
    const values = read(input, path);
    const { source, messageId, receivedAt, writtenAt } = values;
    const own = {
      id: uuidV7(),
      source,
      messageId,
      idempotencyKey: null,
      // The length prefix gives ("a:b", "c") and ("a", "b:c") different keys.
      repeatKey: `${source.length}:${source}:${messageId}`,
      destinations: [DEFAULT_NAME],
      createdAt: receivedAt,
      writtenAt,
    };
    return newMessage(values, own, path, limits);
  };
}
