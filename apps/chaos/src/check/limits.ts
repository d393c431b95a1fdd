import type { Call } from '../workload/calls.js';
import { LIMITED, type LimitedName } from '../workload/policies.js';

export interface LimitFindings {
  readonly limitedCalls: number;
  /** The most calls of one name that started within one period of its rate limit. It shows that the limit was reached. */
  readonly busiestPeriod: number;
  /** Calls with which a stretch of time begins that has more calls than the rate limit can explain. */
  readonly overRate: number;
  /** Calls that started while their process had no free slot for them. */
  readonly overConcurrency: number;
}

/** The lengths of the stretches, in periods. A small excess adds up over a long one, while the allowance stays the same. */
const STRETCHES = [1, 5];
/** The store rounds its times, and has a clock of its own. */
const CLOCK_ERROR_MS = 2;

/** The calls from `first` on that started within so many periods of it. `calls` are in the order of their starts. */
function stretchFrom(calls: readonly Call[], first: number, periods: number, perMs: number): Call[] {
  const end = (calls[first]?.at ?? 0) + periods * (perMs - CLOCK_ERROR_MS);
  let last = first;
  while ((calls[last]?.at ?? Infinity) < end) last++;
  return calls.slice(first, last);
}

/**
 * The least number of permits that were granted during a stretch with these calls.
 *
 * A permit counts from when the store grants it, and a frozen or starved process may start the call any time later. But
 * a process takes permits only for its free slots. So however late it is, at most `concurrency` of its calls in a stretch
 * can have a permit from before.
 */
function leastPermits(calls: readonly Call[], concurrency: number): number {
  const byProcess = new Map<number, number>();
  for (const { pid } of calls) byProcess.set(pid, (byProcess.get(pid) ?? 0) + 1);
  return [...byProcess.values()].reduce((sum, count) => sum + Math.max(count - concurrency, 0), 0);
}

/** Compares the recorded starts of calls, from all replicas, with their policies. */
export function checkLimits(recorded: readonly Call[]): LimitFindings {
  const findings = { limitedCalls: recorded.length, busiestPeriod: 0, overRate: 0, overConcurrency: 0 };
  for (const name of Object.keys(LIMITED) as LimitedName[]) {
    const { concurrency, rateLimit } = LIMITED[name];
    const calls = recorded.filter((call) => call.name === name).sort((a, b) => a.at - b.at);
    for (const [index, { running }] of calls.entries()) {
      const stretch = (periods: number): Call[] => stretchFrom(calls, index, periods, rateLimit.perMs);
      findings.busiestPeriod = Math.max(findings.busiestPeriod, stretch(1).length);
      if (STRETCHES.some((periods) => leastPermits(stretch(periods), concurrency) > periods * rateLimit.max))
        findings.overRate++;
      if (running > concurrency) findings.overConcurrency++;
    }
  }
  return findings;
}
