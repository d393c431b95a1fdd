import type { Outcome, Queue, Settlement, SettleResult } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { freeLines } from './claimable.js';
import { addHandlers, charge, isWaiting, makeDead, update, type Row } from './row.js';
import type { Transaction } from './transaction.js';

export function settle(
  state: BoxState,
  queue: Queue,
  settlements: readonly Settlement[],
  transaction: Transaction,
): Promise<SettleResult> {
  const entries = settlements.flatMap(({ token, outcomes }) => outcomes.map((outcome) => ({ token, outcome })));
  const held = (token: string, seq: number): Row | undefined => state.lease(queue.destination, token)?.rows.get(seq);
  // What an outcome means depends on whether an open mark commits, so it waits, as it would for a row lock.
  const holders = (): (Transaction | undefined)[] =>
    entries.flatMap(({ token, outcome }) =>
      outcome.kind === 'marked' ? [] : held(token, outcome.seq)?.marking?.transaction,
    );

  return transaction.statement(holders, () => {
    const refused: number[] = [];
    const settled: Row[] = [];
    for (const { token, outcome } of entries) {
      const row = held(token, outcome.seq);
      if (!row) {
        refused.push(outcome.seq);
      } else if (outcome.kind !== 'marked' || !state.rows.has(row)) {
        state.unlease(row);
        if (state.rows.has(row)) apply(state, queue, row, outcome);
        settled.push(row);
      }
    }
    return { refused, rewindTo: lowestFreed(state, queue, settled) };
  });
}

function apply(state: BoxState, queue: Queue, row: Row, outcome: Outcome): void {
  const now = state.now();
  if (outcome.kind !== 'release' || outcome.tried) update(row, { untouched: false });
  if (outcome.kind === 'release' || outcome.kind === 'marked') return;
  if (outcome.kind === 'done') {
    state.finish(row, 'done', queue);
    return;
  }
  row.expiries = 0;
  update(row, { progress: outcome.progress ?? row.message.progress });
  addHandlers(row, outcome.handlers ?? []);
  if (outcome.kind !== 'defer') charge(row, 1, outcome.errors, now);
  if (outcome.kind === 'dead') {
    makeDead(row, queue, now);
  } else {
    row.status = outcome.kind === 'retry' ? 'retrying' : 'waiting';
    row.dueAt = now + outcome.delayMs;
    row.recent = true;
  }
}

/** The first of the settled rows, and of the rows that share a key with one, that now heads a free line and is due. */
function lowestFreed(state: BoxState, queue: Queue, settled: readonly Row[]): number | null {
  const lines = new Set(settled.map(({ message }) => message.key ?? message.seq));
  const freed = freeLines(state, queue.destination)
    .flatMap((line) => line.slice(0, 1))
    .find((row) => lines.has(row.message.key ?? row.message.seq) && isWaiting(row) && row.dueAt <= state.now());
  return freed?.message.seq ?? null;
}
