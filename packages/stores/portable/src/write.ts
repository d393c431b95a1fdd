import type { Box, NewMessage, Repeat, WriteRequest } from '../../../kit/src/internal.js';
import { readRecords, refOf, toRecord, valueOf } from './records.js';
import { DEFAULTS, toNewEntry, type NewRow } from './row-format.js';
import type { Reader, Step } from './storage.js';

export async function write(step: Step, { box }: Box, request: WriteRequest): Promise<Repeat[]> {
  if (request.lockKeys) await lockKeys(step, box, request.messages);
  const repeats = await findRepeats(step, box, request.messages);
  if (repeats.length > 0 && request.onRepeat === 'abort') return repeats;

  const skipped = new Set(repeats.map(({ index }) => index));
  const messages = request.messages.filter((_, index) => !skipped.has(index));
  await reserve(step, box, messages, request.repeatWindowMs);
  const entries = [];
  for (const message of messages) {
    const needsTime = (message.scheduledAt ?? message.delayMs ?? message.expiresInMs ?? null) !== null;
    const row = toNewRow(message, needsTime ? await step.now() : null);
    for (const destination of message.destinations) entries.push(toNewEntry(box, { ...row, destination }));
  }
  if (entries.length > 0) await step.insert(entries);
  return repeats;
}

export async function reserved(reader: Reader, { box }: Box, repeatKeys: readonly string[]): Promise<Repeat[]> {
  const originals = await readOriginals(reader, box, repeatKeys);
  return repeatKeys.flatMap((key, index) => {
    const originalId = originals.get(refOf(box, 'repeat', key));
    return originalId === undefined ? [] : { index, originalId };
  });
}

/** Writing a record makes every other writer of it conflict until the transaction ends, even if it is gone by then. */
async function lockKeys(step: Step, box: string, messages: readonly NewMessage[]): Promise<void> {
  const refs = [...new Set(messages.flatMap(({ key }) => (key === null ? [] : refOf(box, 'lock', key))))];
  if (refs.length === 0) return;
  await step.save(refs.map((ref) => toRecord(box, ref, null, null)));
  await step.remove('records', refs);
}

/** The id of the message that has reserved each repeat key, by the `ref` of the reservation. */
async function readOriginals(reader: Reader, box: string, keys: readonly string[]): Promise<Map<string, string>> {
  const refs = keys.map((key) => refOf(box, 'repeat', key));
  const records = await readRecords(reader, refs);
  const now = records.length > 0 ? await reader.now() : 0;
  const current = records.filter(({ expiresAt }) => expiresAt !== null && expiresAt > now);
  return new Map(current.map((record) => [record.ref, valueOf(record) as string]));
}

async function findRepeats(reader: Reader, box: string, messages: readonly NewMessage[]): Promise<Repeat[]> {
  const keys = messages.flatMap(({ repeatKey }) => repeatKey ?? []);
  const originals = await readOriginals(reader, box, keys);
  return messages.flatMap(({ id, repeatKey }, index) => {
    if (repeatKey === null) return [];
    const ref = refOf(box, 'repeat', repeatKey);
    const originalId = originals.get(ref);
    if (originalId !== undefined) return { index, originalId };
    originals.set(ref, id);
    return [];
  });
}

/** If another transaction has reserved one of the keys since `findRepeats` looked, this conflicts with it. */
async function reserve(step: Step, box: string, messages: readonly NewMessage[], windowMs: number): Promise<void> {
  const records = messages.flatMap(({ id, repeatKey }) =>
    repeatKey === null ? [] : toRecord(box, refOf(box, 'repeat', repeatKey), null, id),
  );
  if (records.length === 0) return;
  const expiresAt = Math.ceil((await step.now()) + windowMs);
  await step.save(records.map((record) => ({ ...record, expiresAt })));
}

/** Asking for the time can cost a round trip, so `now` is given only for a message with a schedule, a delay or `expiresInMs`. */
function toNewRow(message: NewMessage, now: number | null): Omit<NewRow, 'destination'> {
  const row = {
    ...DEFAULTS,
    ...message,
    tenant: message.tenant ?? null,
    hold: message.collapseKey === null ? null : ('collapsing' as const),
    createdAt: message.createdAt?.getTime() ?? now,
    scheduledAt: null,
    expiresAt: message.expiresAt?.getTime() ?? null,
    writtenAt: message.writtenAt?.getTime() ?? null,
    dueAt: null,
  };
  if (now === null) return row;
  if (typeof message.expiresInMs === 'number') row.expiresAt = Math.floor(now) + message.expiresInMs;
  if (message.scheduledAt === null && message.delayMs === null) return row;
  const scheduledAt = message.scheduledAt?.getTime() ?? Math.ceil(now + (message.delayMs ?? 0));
  return { ...row, scheduledAt, dueAt: Math.max(scheduledAt, now), state: scheduledAt > now ? 'scheduled' : 'ready' };
}
