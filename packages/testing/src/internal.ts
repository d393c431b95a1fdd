// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export { eventually, has, same } from './contract/assertions.js';
export {
  DEAD,
  DEFER_LATER,
  DEFER_NOW,
  DONE,
  FAILURE,
  HOUR,
  keyed,
  MARKED,
  RELEASE,
  RETRY_LATER,
  RETRY_NOW,
  type TestOutcome,
} from './contract/fixtures.js';
export type { OpenTransaction } from './contract/open-transaction.js';
export { TestClaim } from './contract/test-claim.js';
export { TestQueue } from './contract/test-queue.js';
export { TestRun } from './contract/test-run.js';
export { MemoryStorage } from './memory/memory-storage.js';
export { Transaction as MemoryTransaction } from './memory/transaction.js';
