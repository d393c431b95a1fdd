import type { Limits } from '../config/box-config.js';
import { list, type Reader } from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import type { NewMessage } from '../message/records.js';
import { sizeOf } from '../store/write-parts.js';

const PATH = 'messages';

function tooLarge(found: string, limit: keyof Limits): InvalidInputError {
  return new InvalidInputError(PATH, `${found}. Write them in several calls, or raise config.limits.${limit}.`);
}

/**
 * Reads the messages of one write, and applies the limits on their number and total size. The number is checked first
 * and the size after each message, so a refused write never needs more memory than an allowed one.
 */
export function readMessageList<Item>(
  inputs: unknown,
  { messagesPerWrite, bytesPerWrite }: Limits,
  read: Reader<Item>,
  messageOf: (item: Item) => NewMessage,
): Item[] {
  if (Array.isArray(inputs) && inputs.length > messagesPerWrite) {
    throw tooLarge(`are ${inputs.length}, but one write takes at most ${messagesPerWrite}`, 'messagesPerWrite');
  }
  let bytes = 0;
  return list((input, path) => {
    const item = read(input, path);
    bytes += sizeOf(messageOf(item));
    if (bytes <= bytesPerWrite) return item;
    const found = `pass ${bytesPerWrite} bytes, the most for one write, at ${path} (metadata and names count too)`;
    throw tooLarge(found, 'bytesPerWrite');
  })(inputs, PATH);
}
