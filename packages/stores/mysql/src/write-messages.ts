import {
  MAX_TIMER_MS,
  partsOf,
  SLOW_QUERY_TIMEOUT_MS,
  writeUnlessKnown,
  type NewMessage,
  type Repeat,
  type WriteRequest,
} from '../../../kit/src/internal.js';
import type { Caller } from './sql/call.js';
import { reserved, write } from './sql/procedures/write.js';
import { decodeRepeats, encodeRepeatKeys, planWrite } from './sql/write-plan.js';

const LOOKUP_MESSAGES = 1000;

interface WriteTarget<Transaction> {
  readonly box: string;
  readonly transaction: Transaction | null;
  readonly queryTimeoutMs: number;
}

/** The ids that committed writes have stored under these messages' repeat keys, by key. */
async function lookUpRepeats<Transaction>(
  caller: Caller<Transaction>,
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

/** As `MessageStore.write`. It is one call of the procedure, for which `Caller` stages a long list in parts. */
export async function writeMessages<Transaction>(
  caller: Caller<Transaction>,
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
