import { TransactionRequiredError } from '../../../../core/src/index.js';

const COMMIT = /(^|;)\s*(commit|end)(\s+transaction)?\s*(;|$)/i;
const SAVEPOINT = /^\s*savepoint\s/i;
const RELEASE = /^\s*release\s/i;
const ROLLBACK_TO = /^\s*rollback(\s+transaction)?\s+to\s/i;

/**
 * Follows the messages that the app has asked for since it last awaited anything, as it must have inside
 * `db.transaction(fn)`. They are not written yet, so a commit would go without them, and a rollback to a savepoint would
 * not undo them.
 */
export class UnawaitedWrites {
  /** How many savepoints have been opened since the latest such call. It is undefined if there is no such call. */
  private depth: number | undefined;

  add(): void {
    // Fake timers hold back `queueMicrotask`, but not a promise.
    if (this.depth === undefined) void Promise.resolve().then(() => (this.depth = undefined));
    this.depth = 0;
  }

  /** Is told of each statement, and says whether it would separate such a message from the rows that go with it. */
  wouldBePartedBy(sql: string, isInSession: boolean): boolean {
    if (this.depth === undefined) return false;
    if (SAVEPOINT.test(sql)) this.depth++;
    else if (RELEASE.test(sql)) this.depth = Math.max(this.depth - 1, 0);
    return ROLLBACK_TO.test(sql) ? this.depth === 0 : !isInSession && COMMIT.test(sql);
  }
}

export function notAwaited(): TransactionRequiredError {
  return new TransactionRequiredError(
    'The transaction was rolled back, because a message in it had not been awaited, and so was not written yet. ' +
      'db.transaction(fn) is synchronous, and cannot wait for one. Await it inside withTransaction() instead.',
  );
}
