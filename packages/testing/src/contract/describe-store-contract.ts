import { list, oneOf, oneOrMore, optional, readOptions, section } from '../../../core/src/internal.js';
import type { StoreContractOptions, StoreHarness, TestRunner } from './harness.js';
import { SERVICE_TOPICS } from './services/index.js';
import { announcements } from './store/announcements.js';
import { auditing } from './store/auditing.js';
import { capabilities, CAPABILITIES } from './store/capabilities.js';
import { changes } from './store/changes.js';
import { claims } from './store/claims.js';
import { collapse } from './store/collapse.js';
import { concurrency } from './store/concurrency.js';
import { expiry } from './store/expiry.js';
import { history } from './store/history.js';
import { keys } from './store/keys.js';
import { lanes } from './store/lanes.js';
import { leases } from './store/leases.js';
import { marks } from './store/marks.js';
import { merges } from './store/merges.js';
import { outcomes } from './store/outcomes.js';
import { pause } from './store/pause.js';
import { permits } from './store/permits.js';
import { replayIn } from './store/replay-in.js';
import { runNow } from './store/run-now.js';
import { priority } from './store/priority.js';
import { queries } from './store/queries.js';
import { repeats } from './store/repeats.js';
import { schedules } from './store/schedules.js';
import { searches } from './store/searches.js';
import { selection } from './store/selection.js';
import { singleConsumer } from './store/single-consumer.js';
import { stats } from './store/stats.js';
import { suspects } from './store/suspects.js';
import { sweep } from './store/sweep.js';
import { tenantTurns } from './store/tenant-turns.js';
import { tenants } from './store/tenants.js';
import { transactions } from './store/transactions.js';
import { writes } from './store/writes.js';
import { TestRun } from './test-run.js';
import { needing, testsOf, type Capability, type Topic } from './topic.js';

const TIMEOUT_MS = 60_000;

const TOPICS: Readonly<Record<string, Topic>> = {
  transactions: needing('transactions', transactions),
  writes,
  repeats,
  claims,
  'selective claims': selection,
  schedules,
  keys,
  priority,
  lanes: needing('lanes', lanes),
  tenants: needing('tenants', tenants),
  'turns of tenants': needing('tenants', tenantTurns),
  permits: needing('rateLimits', permits),
  expiry: needing('expiry', expiry),
  collapse,
  outcomes,
  leases,
  suspects,
  'handler marks': marks,
  merges,
  'single active consumer': singleConsumer,
  pause,
  queries,
  searches,
  stats,
  'replay, resolve and cancel': changes,
  'run now': runNow,
  'replay in a transaction': needing('transactions', replayIn),
  history,
  'amend, erase and the audit log': needing('audit', auditing),
  sweep,
  announcements: needing('announcements', announcements),
  concurrency,
  ...SERVICE_TOPICS,
};

/**
 * Defines the tests that every store must pass, both when called directly and under a real outbox and inbox. `harness`
 * is called for each test, and may return the same store every time.
 *
 * @example describeStoreContract('MyRepository', { describe, it }, () => ({ store: new MyRepository(pool) }))
 */
export function describeStoreContract<Transaction>(
  name: string,
  { describe, it }: TestRunner,
  harness: () => StoreHarness<Transaction> | Promise<StoreHarness<Transaction>>,
  options?: StoreContractOptions,
): void {
  const titles = Object.keys(TOPICS);
  const reader = section({
    only: optional(oneOrMore(oneOf(...titles)), titles),
    lacks: optional(list(oneOf(...CAPABILITIES)), [] as Capability[]),
  });
  const { only, lacks } = readOptions(reader, options, 'options');
  const topics = Object.entries(TOPICS).filter(([title]) => only.includes(title));
  describe(name, () => {
    for (const [title, topic] of [['capabilities', capabilities(lacks)] as const, ...topics]) {
      const tests = testsOf(topic, lacks);
      // Some runners fail a group that has no tests.
      if (tests.length === 0) continue;
      describe(title, () => {
        for (const [testName, test] of tests) {
          it(testName, async () => TestRun.run(await harness(), (run) => test(run.newQueue(), run)), TIMEOUT_MS);
        }
      });
    }
  });
}
