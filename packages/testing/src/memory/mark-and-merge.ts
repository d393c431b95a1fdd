import { LeaseLostError } from '../../../core/src/index.js';
import type { MarkRequest, Merge, Queue } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { addHandlers, update, type Row } from './row.js';
import type { Transaction } from './transaction.js';

export function markHandled(
  state: BoxState,
  queue: Queue,
  { token, handler, messages }: MarkRequest,
  transaction: Transaction,
): Promise<void> {
  const held = (seq: number): Row | undefined => state.lease(queue.destination, token)?.rows.get(seq);
  const uncommitted = ({ marking }: Row): readonly (string | null)[] =>
    marking?.transaction === transaction ? marking.handlers : [];

  return transaction.statement(
    () => messages.map(({ seq }) => held(seq)?.marking?.transaction),
    () => {
      const marks = messages.map((mark) => {
        const row = held(mark.seq);
        if (!row || !state.rows.has(row)) throw new LeaseLostError();
        if ([...row.message.handled, ...uncommitted(row)].includes(handler)) throw new LeaseLostError();
        return { ...mark, row };
      });
      for (const { row, handlers, last } of marks) {
        row.marking = { transaction, handlers: [...uncommitted(row), handler] };
        transaction.onCommit(() => {
          addHandlers(row, handlers);
          if (handler !== null) update(row, { handled: [...row.message.handled, handler] });
          if (last) state.finish(row, 'done', queue);
        });
      }
    },
  );
}

export function merge(state: BoxState, queue: Queue, token: string, merges: readonly Merge[]): void {
  const held = (seq: number): Row => {
    const row = state.lease(queue.destination, token)?.rows.get(seq);
    if (!row || !state.rows.has(row)) throw new LeaseLostError();
    return row;
  };
  const checked = merges.map((content) => ({ content, row: held(content.seq), absorbed: content.absorbed.map(held) }));

  for (const { content, row, absorbed } of checked) {
    const { eventType, metadata, contentType, schemaVersion, body } = content;
    update(row, { eventType, metadata, contentType, schemaVersion, body: Buffer.from(body), untouched: false });
    row.absorbed = [...row.absorbed, ...absorbed];
    for (const other of absorbed) {
      state.unlease(other);
      other.status = 'merged';
      other.holdsKey = false;
    }
  }
}
