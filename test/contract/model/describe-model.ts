import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { randomRuns } from '../../../libs/test-support/src/index.js';
import type { StoreHarness } from '../../../packages/testing/src/index.js';
import { TestRun } from '../../../packages/testing/src/internal.js';
import { Comparison } from './comparison.js';
import { MAX_RETRIES } from './model.js';
import { steps } from './steps.js';

const TIMEOUT_MS = 600_000;

/** `MODEL_SEED` and `MODEL_RUNS` search further than the usual run does. */
export function describeModel(name: string, runs: number, harness: () => StoreHarness): void {
  const options = {
    seed: Number(process.env.MODEL_SEED ?? 1),
    numRuns: Number(process.env.MODEL_RUNS ?? randomRuns(runs)),
  };

  describe(name, () => {
    it('declares the capabilities whose tests would otherwise do nothing', () => {
      expect(harness().store.capabilities).toMatchObject({ lanes: true, tenants: true, rateLimits: true });
    });

    it(
      'agrees with a plain model over random interleavings, and leaves no message lost or stuck',
      async () => {
        const property = fc.asyncProperty(
          fc.boolean(),
          fc.boolean(),
          steps,
          (deadLettersHoldKey, withTenants, sequence) =>
            TestRun.run(harness(), async (run) => {
              const q = run.newQueue().with({ deadLettersHoldKey, maxRetries: MAX_RETRIES });
              // A store may take a shorter way through a queue that has no tenants, so some runs have none.
              const comparison = new Comparison(q, withTenants && q.store.capabilities.tenants === true);
              for (const step of sequence) await comparison.take(step);
              await comparison.finish();
            }),
        );
        await fc.assert(property, { ...options, includeErrorInReport: true });
      },
      TIMEOUT_MS,
    );
  });
}
