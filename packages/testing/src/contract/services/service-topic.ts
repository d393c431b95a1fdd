import { definer, type Define, type Topic } from '../topic.js';
import { TestApp, type BoxSetup } from './test-app.js';
import type { TestBox } from './test-box.js';

type AppTest = (app: TestApp) => Promise<void>;
type BoxTest = (open: (setup?: BoxSetup) => TestBox, app: TestApp) => Promise<void>;

export interface ServiceTests {
  readonly it: Define<AppTest>;
  /** Defines the test twice: `open` makes outboxes in one, and inboxes in the other. */
  readonly both: Define<BoxTest>;
}

/** A topic whose tests run real services on the store. */
export function serviceTopic(define: (tests: ServiceTests) => void): Topic {
  return (defineTest) => {
    const it = definer<AppTest>((name, test, needs) => {
      const withNeeds = needs.reduce((each, need) => each.needing(need), defineTest);
      withNeeds(name, (_, run) => TestApp.run(run, test));
    });
    const both = definer<BoxTest>((name, test, needs) => {
      const withNeeds = needs.reduce((each, need) => each.needing(need), it);
      withNeeds.needing('transactions')(`outbox: ${name}`, (app) => test((setup) => app.outbox(setup), app));
      withNeeds(`inbox: ${name}`, (app) => test((setup) => app.inbox(setup), app));
    });
    define({ it, both });
  };
}
