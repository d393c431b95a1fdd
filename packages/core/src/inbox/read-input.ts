import { v7 as uuidV7 } from 'uuid';
import type { Limits } from '../config/box-config.js';
import { DEFAULT_NAME } from '../config/names.js';
import { date, optional, type Reader } from '../config/readers.js';
import type { Codecs } from '../message/codecs.js';
import { inputReader, nameReader, newMessage } from '../message/input.js';
import type { NewMessage } from '../message/records.js';

/** Reads what `receiveMessage` is given. */
export function inboxInputReader(limits: Limits, codecs: Codecs): Reader<NewMessage> {
  const name = nameReader(limits);
  const read = inputReader({ messageId: name, source: name, receivedAt: optional(date, null) }, limits, codecs);
  return (input, path) => {
    const values = read(input, path);
    const { source, messageId, receivedAt } = values;
    const own = {
      id: uuidV7(),
      source,
      messageId,
      idempotencyKey: null,
      // The length keeps ("a:b", "c") apart from ("a", "b:c").
      repeatKey: `${source.length}:${source}:${messageId}`,
      destinations: [DEFAULT_NAME],
      createdAt: receivedAt,
    };
    return newMessage(values, own, path, limits);
  };
}
