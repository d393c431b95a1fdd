import type { NewMessage, Repeat, WriteRequest } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { copyMessage, newRow, type Row } from './row.js';
import type { Transaction } from './transaction.js';

export function write(state: BoxState, request: WriteRequest, transaction: Transaction): Promise<readonly Repeat[]> {
  const keys = request.lockKeys ? request.messages.flatMap(({ key }) => key ?? []) : [];
  const repeatKeys = request.messages.flatMap(({ repeatKey }) => repeatKey ?? []);
  const holders = (): (Transaction | undefined)[] => [
    ...keys.map((key) => state.keyLocks.get(key)),
    ...repeatKeys.map((key) => state.repeatKeys.get(key)?.transaction),
  ];

  return transaction.statement(holders, () => {
    for (const key of keys) {
      state.keyLocks.set(key, transaction);
      transaction.onEnd(() => state.keyLocks.delete(key));
    }
    const now = state.now();
    const repeats = findRepeats(state, request.messages, now);
    if (repeats.length > 0 && request.onRepeat === 'abort') return repeats;

    const skipped = new Set(repeats.map(({ index }) => index));
    for (const message of request.messages.filter((_, index) => !skipped.has(index))) {
      const { id, repeatKey } = message;
      if (repeatKey !== null) {
        state.repeatKeys.set(repeatKey, { id, expiresAt: now + request.repeatWindowMs, transaction });
        transaction.onRollback(() => state.repeatKeys.delete(repeatKey));
      }
      for (const row of toRows(state, message, now)) transaction.onCommit(() => state.rows.add(row));
    }
    return repeats;
  });
}

export function reserved(state: BoxState, repeatKeys: readonly string[]): Repeat[] {
  return repeatKeys.flatMap((key, index) => {
    const entry = state.repeatKeys.get(key);
    return entry && !entry.transaction.open && entry.expiresAt > state.now() ? { index, originalId: entry.id } : [];
  });
}

function findRepeats(state: BoxState, messages: readonly NewMessage[], now: number): Repeat[] {
  const earlier = new Map<string, string>();
  return messages.flatMap(({ id, repeatKey }, index) => {
    if (repeatKey === null) return [];
    const entry = state.repeatKeys.get(repeatKey);
    const originalId = entry && entry.expiresAt > now ? entry.id : earlier.get(repeatKey);
    if (originalId !== undefined) return { index, originalId };
    earlier.set(repeatKey, id);
    return [];
  });
}

function toRows(state: BoxState, message: NewMessage, now: number): Row[] {
  const { destinations, scheduledAt, delayMs, createdAt, repeatKey: _repeatKey, ...fields } = message;
  return destinations.map((destination) =>
    newRow(
      copyMessage({
        ...fields,
        seq: state.nextSeq(),
        destination,
        tenant: fields.tenant ?? null,
        createdAt: createdAt ?? new Date(now),
        scheduledAt: scheduledAt ?? (delayMs === null ? null : new Date(now + delayMs)),
        attempts: 0,
        handlers: [],
        handled: [],
        progress: null,
        untouched: true,
      }),
      now,
    ),
  );
}
