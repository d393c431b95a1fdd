import {
  MAX_TIMER_MS,
  partsOf,
  SLOW_QUERY_TIMEOUT_MS,
  writeUnlessKnown,
  type NewMessage,
  type Repeat,
  type WriteRequest,
} from '../../../kit/src/internal.js';
import type { QueryResult } from './connection/send.js';
import type { ListRecord, ProcedureCaller } from './sql/call.js';
import type { ArgumentsOf } from './sql/encode.js';
import { MESSAGE, RESERVATION, reserved, write } from './sql/procedures/write.js';

/** Repeat keys and locked keys share the table `repeat_keys`, so each kind has its own prefix. */
const repeatName = (repeatKey: string): string => `repeat ${repeatKey}`;
const lockName = (destination: string, key: string): string => `key ${JSON.stringify([destination, key])}`;

export const encodeRepeatKeys = (repeatKeys: readonly string[]): string[] =>
  repeatKeys.map((key, index) => RESERVATION.encode({ isMessage: false, index, name: repeatName(key) }));

export const decodeRepeats = ({ rows }: QueryResult): Repeat[] =>
  Array.from((rows[0]?.[0] ?? '').toString().matchAll(/(\d+):(\w*)/g), ([, index, id = '']) => ({
    index: Number(index),
    originalId: Buffer.from(id, 'hex').toString(),
  }));

interface WritePlan {
  readonly args: ArgumentsOf<typeof write>;
  readonly repeatsIn: (answer: QueryResult) => Repeat[];
}

/**
 * Builds the arguments of the `write` procedure. Of several messages with one repeat key, only the first is sent, and
 * `repeatsIn` reports the others. A large write encodes its messages only as they are sent.
 */
function planWrite({ messages, onRepeat, lockKeys, repeatWindowMs }: WriteRequest, isLarge: boolean): WritePlan {
  const reservations = new Map<string, { index?: number; id?: string }>();
  const repeatsInRequest: (Repeat & { first: number })[] = [];
  const rows: ListRecord[] = [];
  messages.forEach((message, index) => {
    const name = message.repeatKey === null ? null : repeatName(message.repeatKey);
    const first = name === null ? undefined : reservations.get(name);
    if (first) {
      repeatsInRequest.push({ index, originalId: first.id ?? '', first: first.index ?? 0 });
      return;
    }
    if (name !== null) reservations.set(name, { index, id: message.id });
    const times = {
      scheduledAt: message.scheduledAt?.getTime(),
      createdAt: message.createdAt?.getTime(),
      expiresAt: message.expiresAt?.getTime(),
      writtenAt: message.writtenAt?.getTime(),
    };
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
    args: { list, several: list.length > 1, abort, repeating: repeatsInRequest.length > 0, windowMs: repeatWindowMs },
    repeatsIn(answer): Repeat[] {
      const stored = decodeRepeats(answer);
      const originals = new Map(stored.map(({ index, originalId }) => [index, originalId]));
      return repeatsInRequest
        .map(({ index, originalId, first }) => ({ index, originalId: originals.get(first) ?? originalId }))
        .concat(stored)
        .sort((a, b) => a.index - b.index);
    },
  };
}

const LOOKUP_MESSAGES = 1000;

interface WriteTarget<Transaction> {
  readonly box: string;
  readonly transaction: Transaction | null;
  readonly queryTimeoutMs: number;
}

/**
 * Finds which of these messages' repeat keys are already stored. Returns the original message's id for each, by key.
 */
async function lookUpRepeats<Transaction>(
  caller: ProcedureCaller<Transaction>,
  box: string,
  messages: readonly NewMessage[],
): Promise<Map<string, string>> {
  const known = new Map<string, string>();
  const keyed = messages.filter(({ repeatKey }) => repeatKey !== null);
  for (const part of partsOf(keyed, LOOKUP_MESSAGES)) {
    const keys = part.flatMap(({ repeatKey }) => repeatKey ?? []);
    // The store's own connection is used, since the caller's transaction may hold the pool's last one.
    const answer = await caller.call(reserved, { box, list: encodeRepeatKeys(keys) }, { reserved: true });
    for (const { index, originalId } of decodeRepeats(answer)) known.set(keys[index] ?? '', originalId);
  }
  return known;
}

/**
 * Does what `MessageStore.write` promises, in one call of the procedure. `ProcedureCaller` stages a long list in parts.
 */
export async function writeMessages<Transaction>(
  caller: ProcedureCaller<Transaction>,
  { box, transaction, queryTimeoutMs }: WriteTarget<Transaction>,
  request: WriteRequest,
): Promise<Repeat[]> {
  const parts = partsOf(request.messages).length;
  const send = async (messages: readonly NewMessage[], timeoutMs?: number): Promise<Repeat[]> => {
    const { args, repeatsIn } = planWrite({ ...request, messages }, parts > 1);
    const alone = transaction === null;
    return repeatsIn(await caller.call(write, { ...args, box, alone }, { transaction, timeoutMs }));
  };
  if (parts <= 1) return send(request.messages);

  // The procedure keeps its repeats in one string, so its time grows with the square of their number. A large batch
  // that is sent again is all repeats, so those are left out first.
  const known = await lookUpRepeats(caller, box, request.messages);
  const timeoutMs = Math.min(Math.max(parts * queryTimeoutMs, SLOW_QUERY_TIMEOUT_MS), MAX_TIMER_MS);
  return writeUnlessKnown(request, known, (messages) => send(messages, timeoutMs));
}
