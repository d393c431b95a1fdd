import { DEAD, DEFER_NOW, DONE, MOMENT, RELEASE, RETRY_NOW, type TestOutcome } from '../fixtures.js';
import type { TestClaim } from '../test-claim.js';
import type { TestQueue } from '../test-queue.js';

type Return = (claim: TestClaim, q: TestQueue) => Promise<unknown>;

function afterDelay(outcome: Extract<TestOutcome, { delayMs: number }>): Return {
  return async (claim, q) => {
    await claim.settleAll({ ...outcome, delayMs: MOMENT });
    await q.run.pass(MOMENT);
  };
}

function byReplay(outcome: TestOutcome, history: boolean): Return {
  return async (claim, q) => {
    await claim.settleAll(outcome);
    await q.change('replay', { history });
  };
}

/** Every way in which the messages of a claim become claimable again. */
export const RETURNS: Readonly<Record<string, Return>> = {
  'a release': (claim) => claim.settleAll(RELEASE),
  'a retry at once': (claim) => claim.settleAll(RETRY_NOW),
  'a backoff': afterDelay(RETRY_NOW),
  'a deferral': afterDelay(DEFER_NOW),
  'an expired lease': (claim) => claim.expire(),
  'a replay of the dead letters': byReplay(DEAD, false),
  'a replay of the history': byReplay(DONE, true),
};
