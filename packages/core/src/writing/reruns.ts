// MongoDB runs a transaction's callback again after a conflict. The database forgets the first run, but a collector
// that was made outside the callback does not. So the collector records here how to undo what each run did to it.
import { AsyncLocalStorage } from 'node:async_hooks';
import { AsyncVariable } from '../support/async-variable.js';
import { sharedBy } from '../support/shared-by.js';

/** One run of a transaction's callback. */
interface Run {
  readonly transaction: unknown;
  readonly undoSteps: (() => void)[];
}

/** The runs that the caller is in, outermost first. It is undefined outside `trackReruns`. */
const runs = (): AsyncVariable<readonly Run[]> => sharedBy(AsyncLocalStorage, 'reruns', () => new AsyncVariable());

/** Lets `work` use `beforeRerun` in the transactions that it starts. */
export function trackReruns<Result>(work: () => Result): Result {
  return runs().run(runs().getStore() ?? [], work);
}

/** Wraps a transaction's callback, so that each call first undoes what the call before it has recorded. */
export function rerunnable<Transaction, Result>(
  callback: (transaction: Transaction) => Result,
): (transaction: Transaction) => Result {
  const outer = runs().getStore();
  if (!outer) return callback;
  let previous: Run | undefined;
  return (transaction) => {
    for (const undo of previous?.undoSteps.reverse() ?? []) undo();
    previous = { transaction, undoSteps: [] };
    return runs().run([...outer, previous], () => callback(transaction));
  };
}

/**
 * Calls `undo` if a callback that the caller is in is run again. With `transaction`, only that transaction's callback
 * counts. Nested callbacks may each call `undo`.
 */
export function beforeRerun(undo: () => void, transaction?: unknown): void {
  for (const run of runs().getStore() ?? []) {
    if (transaction === undefined || transaction === run.transaction) run.undoSteps.push(undo);
  }
}
