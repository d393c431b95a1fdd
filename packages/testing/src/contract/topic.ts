import type { Capabilities } from '../../../core/src/internal.js';
import type { TestQueue } from './test-queue.js';
import type { TestRun } from './test-run.js';

export type Capability = keyof Capabilities;

/** The capabilities that a store must either declare or have named in the `lacks` option. */
export const BASIC_CAPABILITIES: readonly Capability[] = ['transactions', 'announcements'];

/**
 * The capabilities that `lacks` need not name, because a store may have been written before they existed. A test that
 * needs one does nothing on a store that does not declare it.
 */
export const OPTIONAL_CAPABILITIES: readonly Capability[] = [
  'lanes',
  'tenants',
  'rateLimits',
  'expiry',
  'metadataFilters',
  'newestFirst',
  'audit',
];

/** What a test can need: a capability, or to do other work beside an open transaction, which `singleWriter` rules out. */
export type Need = Capability | 'concurrentWriters';

/** The `it` of a topic. `it.needing(capability)(…)` defines a test only for stores that have that capability. */
export interface Define<Test> {
  (name: string, test: Test): void;
  needing(capability: Need): Define<Test>;
}

/** Each test gets a queue in a box of its own. */
type QueueTest = (queue: TestQueue, run: TestRun) => Promise<void>;
export type DefineTest = Define<QueueTest>;

/** A group of tests. To add one, list it in `describe-store-contract.ts` or `services/index.ts`. */
export type Topic = (it: DefineTest) => void;

/** Builds a `Define` from a function that receives each test together with the capabilities that it needs. */
export function definer<Test>(
  define: (name: string, test: Test, needs: readonly Need[]) => void,
  needs: readonly Need[] = [],
): Define<Test> {
  return Object.assign((name: string, test: Test) => define(name, test, needs), {
    needing: (capability: Need) => definer(define, [...needs, capability]),
  });
}

/** Marks every test of a topic as needing the capability. */
export function needing(capability: Capability, topic: Topic): Topic {
  return (it) => topic(it.needing(capability));
}

/** Lists a topic's tests with their names, leaving out those that need a capability that the store lacks. */
export function testsOf(topic: Topic, lacks: readonly Capability[]): [string, QueueTest][] {
  const tests: [string, QueueTest][] = [];
  topic(
    definer<QueueTest>((title, test, all) => {
      const needs = all.filter((need) => need !== 'concurrentWriters');
      const isConcurrent = needs.length < all.length;
      const name = isConcurrent ? `${title} (unless it declares singleWriter)` : title;
      if (needs.some((need) => lacks.includes(need))) return;
      const optional = needs.filter((need) => OPTIONAL_CAPABILITIES.includes(need));
      tests.push([
        optional.length === 0 ? name : `${name} (if it declares ${optional.join(' and ')})`,
        async (queue, run): Promise<void> => {
          if (isConcurrent && queue.store.capabilities.singleWriter) return;
          if (optional.every((need) => queue.store.capabilities[need])) await test(queue, run);
        },
      ]);
    }),
  );
  return tests;
}
