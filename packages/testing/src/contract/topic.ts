import type { Capabilities } from '../../../core/src/internal.js';
import type { TestQueue } from './test-queue.js';
import type { TestRun } from './test-run.js';

export type Capability = keyof Capabilities;

/** The `it` of a topic. `it.needing(capability)(…)` defines a test only for stores that have that capability. */
export interface Define<Test> {
  (name: string, test: Test): void;
  needing(capability: Capability): Define<Test>;
}

/** Each test gets a queue in a box of its own. */
type QueueTest = (queue: TestQueue, run: TestRun) => Promise<void>;
export type DefineTest = Define<QueueTest>;

/** A group of tests. To add one, list it in `describe-store-contract.ts` or `services/index.ts`. */
export type Topic = (it: DefineTest) => void;

/** Builds a `Define` from a function that receives each test together with the capabilities that it needs. */
export function definer<Test>(
  define: (name: string, test: Test, needs: readonly Capability[]) => void,
  needs: readonly Capability[] = [],
): Define<Test> {
  return Object.assign((name: string, test: Test) => define(name, test, needs), {
    needing: (capability: Capability) => definer(define, [...needs, capability]),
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
    definer<QueueTest>((name, test, needs) => {
      if (!needs.some((need) => lacks.includes(need))) tests.push([name, test]);
    }),
  );
  return tests;
}
