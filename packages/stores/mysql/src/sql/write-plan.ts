import type { Repeat, WriteRequest } from '../../../../kit/src/internal.js';
import type { Answer } from '../connection/send.js';
import type { ListRecord } from './call.js';
import type { ArgumentsOf } from './encode.js';
import { MESSAGE, RESERVATION, type write } from './procedures/write.js';

/** Repeat keys and locked keys share a table. */
const repeatName = (repeatKey: string): string => `repeat ${repeatKey}`;
const lockName = (destination: string, key: string): string => `key ${JSON.stringify([destination, key])}`;

export const encodeRepeatKeys = (repeatKeys: readonly string[]): string[] =>
  repeatKeys.map((key, index) => RESERVATION.encode({ isMessage: false, index, name: repeatName(key) }));

export const decodeRepeats = ({ rows }: Answer): Repeat[] =>
  Array.from((rows[0]?.[0] ?? '').toString().matchAll(/(\d+):(\w*)/g), ([, index, id = '']) => ({
    index: Number(index),
    originalId: Buffer.from(id, 'hex').toString(),
  }));

export interface WritePlan {
  readonly args: ArgumentsOf<typeof write>;
  readonly repeatsIn: (answer: Answer) => Repeat[];
}

/** The server is sent only the first message with each repeat key. A large write encodes its messages on demand. */
export function planWrite({ messages, onRepeat, lockKeys, repeatWindowMs }: WriteRequest, isLarge: boolean): WritePlan {
  const reservations = new Map<string, { index?: number; id?: string }>();
  const inRequest: (Repeat & { first: number })[] = [];
  const rows: ListRecord[] = [];
  messages.forEach((message, index) => {
    const name = message.repeatKey === null ? null : repeatName(message.repeatKey);
    const first = name === null ? undefined : reservations.get(name);
    if (first) {
      inRequest.push({ index, originalId: first.id ?? '', first: first.index ?? 0 });
      return;
    }
    if (name !== null) reservations.set(name, { index, id: message.id });
    const times = { scheduledAt: message.scheduledAt?.getTime(), createdAt: message.createdAt?.getTime() };
    for (const destination of message.destinations) {
      if (lockKeys && message.key !== null) reservations.set(lockName(destination, message.key), {});
      const encode = (): string => MESSAGE.encode({ ...message, ...times, isMessage: true, index, destination, name });
      rows.push(isLarge ? encode : encode());
    }
  });
  // Sorted, so that two writes with the same keys cannot deadlock.
  const list = [...reservations.keys()]
    .sort()
    .map((name): ListRecord => RESERVATION.encode({ ...reservations.get(name), isMessage: false, name }))
    .concat(rows);
  const abort = onRepeat === 'abort';
  return {
    args: { list, several: list.length > 1, abort, repeating: inRequest.length > 0, windowMs: repeatWindowMs },
    repeatsIn(answer): Repeat[] {
      const stored = decodeRepeats(answer);
      const originals = new Map(stored.map(({ index, originalId }) => [index, originalId]));
      return inRequest
        .map(({ index, originalId, first }) => ({ index, originalId: originals.get(first) ?? originalId }))
        .concat(stored)
        .sort((a, b) => a.index - b.index);
    },
  };
}
