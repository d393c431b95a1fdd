import type { NewMessage } from '../message/records.js';
import type { Repeat, WriteRequest } from './requests.js';

/**
 * Calls `write` with only those messages that are not already known to be repeats. `known` maps each known repeat key
 * to the id of the original message. Resolves to all repeats, known and new, with their indexes in the whole request.
 */
export async function writeUnlessKnown(
  request: WriteRequest,
  known: ReadonlyMap<string, string>,
  write: (messages: readonly NewMessage[]) => Promise<readonly Repeat[]>,
): Promise<Repeat[]> {
  const repeats: Repeat[] = [];
  const indexes: number[] = [];
  const messages = request.messages.filter(({ repeatKey }, index) => {
    const originalId = repeatKey === null ? undefined : known.get(repeatKey);
    if (originalId === undefined) indexes.push(index);
    else repeats.push({ index, originalId });
    return originalId === undefined;
  });
  if (messages.length === 0 || (repeats.length > 0 && request.onRepeat === 'abort')) return repeats;

  const found = (await write(messages)).map(({ index, originalId }) => ({
    index: indexes[index] ?? index,
    originalId,
  }));
  return [...repeats, ...found].sort((a, b) => a.index - b.index);
}
