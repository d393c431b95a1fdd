import type { Outcome, Queue, Settlement, SettleResult } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';
import { unleasedKeyGroups } from './claimable.js';
import { addAttempts, addHandlers, isWaiting, makeDead, update, type Row } from './row.js';
import type { Transaction } from './transaction.js';

export function settle(
  state: BoxState,
  queue: Queue,
  settlements: readonly Settlement[],
  transaction: Transaction,
): Promise<SettleResult> {
  const entries = settlements.flatMap(({ token, outcomes }) => outcomes.map((outcome) => ({ token, outcome })));
  const held = (token: string, seq: number): Row | undefined => state.lease(queue.destination, token)?.rows.get(seq);
  // An outcome's effect depends on whether a handler's open transaction commits, so settling waits for that
  // transaction, as a database would wait for its row lock.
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
    return { refused, rewindTo: lowestClaimableSeq(state, queue, settled) };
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
  if (outcome.kind !== 'defer') addAttempts(row, 1, outcome.errors, now);
  if (outcome.kind === 'dead') {
    makeDead(row, queue, now);
  } else {
    row.status = outcome.kind === 'retry' ? 'retrying' : 'waiting';
    row.dueAt = now + outcome.delayMs;
    row.dueSinceReport = true;
  }
}

/** The lowest `seq` that this settle has made claimable: a due row that is first in one of the settled rows' keys. */
function lowestClaimableSeq(state: BoxState, queue: Queue, settled: readonly Row[]): number | null {
  const settledKeys = new Set(settled.map(({ message }) => message.key ?? message.seq));
  const freed = unleasedKeyGroups(state, queue.destination)
    .flatMap((rows) => rows.slice(0, 1))
    .find((row) => settledKeys.has(row.message.key ?? row.message.seq) && isWaiting(row) && row.dueAt <= state.now());
  return freed?.message.seq ?? null;
}
