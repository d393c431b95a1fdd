import type { Capabilities } from '../../../core/src/internal.js';
import type { TestQueue } from './test-queue.js';
import type { TestRun } from './test-run.js';

export type Capability = keyof Capabilities;

/** Defines one test. What `needing` gives defines it only for a store that has the capability. */
export interface Define<Test> {
  (promise: string, test: Test): void;
  needing(capability: Capability): Define<Test>;
}

/** Each test gets a queue in a box of its own. */
type QueueTest = (queue: TestQueue, run: TestRun) => Promise<void>;
export type DefineTest = Define<QueueTest>;

/** A group of tests. To add one, list it in `describe-store-contract.ts` or `services/index.ts`. */
export type Topic = (it: DefineTest) => void;

/** Makes a `Define` of a function that is told what each test needs. */
export function definer<Test>(
  define: (promise: string, test: Test, needs: readonly Capability[]) => void,
  needs: readonly Capability[] = [],
): Define<Test> {
  return Object.assign((promise: string, test: Test) => define(promise, test, needs), {
    needing: (capability: Capability) => definer(define, [...needs, capability]),
  });
}

/** A topic whose every test needs the capability. */
export function needing(capability: Capability, topic: Topic): Topic {
  return (it) => topic(it.needing(capability));
}

/** The tests of a topic, by what each promises, less those that need what the store lacks. */
export function testsOf(topic: Topic, lacks: readonly Capability[]): [string, QueueTest][] {
  const tests: [string, QueueTest][] = [];
  topic(
    definer<QueueTest>((promise, test, needs) => {
      if (!needs.some((need) => lacks.includes(need))) tests.push([promise, test]);
    }),
  );
  return tests;
}
