import type { Findings } from './check/checker.js';
import type { DeadLetterFindings } from './check/dead-letters.js';
import type { LimitFindings } from './check/limits.js';
import { totalOf, type Depths } from './check/queues.js';
import type { FaultKind } from './faults/plan.js';
import type { Options } from './options.js';
import type { Counter, Counts } from './roles/counters.js';

export interface Result {
  readonly options: Options;
  readonly findings: Findings & DeadLetterFindings & LimitFindings;
  readonly depths: Depths;
  readonly faults: readonly FaultKind[];
  /** The kinds of fault that the store can have. */
  readonly faultKinds: readonly FaultKind[];
  /** The commits that failovers took back, if the store has failovers. */
  readonly undoneCommits: number | undefined;
  /** One for each replica. */
  readonly counts: readonly Counts[];
  /** Why the run was cut short, if it was. */
  readonly failure: string | undefined;
  readonly seconds: number;
}

/** A run that was cut short may leave nothing to inspect: replicas that never started have declared no queue. */
export async function inspectAfter<Found>(failure: string | undefined, inspect: () => Promise<Found>): Promise<Found> {
  try {
    return await inspect();
  } catch (error) {
    throw failure === undefined ? error : new Error(failure, { cause: error });
  }
}

export function passed({ options, findings, depths, faults, failure }: Result): boolean {
  const { committed, lost, doubled, phantom, outOfOrder, overlapping } = findings;
  const { unaccounted, offPolicy, overRate, overConcurrency } = findings;
  const complete = failure === undefined && committed >= options.messages && faults.length >= options.faults;
  const violations = [
    lost,
    doubled,
    phantom,
    outOfOrder,
    overlapping,
    unaccounted,
    offPolicy,
    overRate,
    overConcurrency,
  ];
  return complete && [...violations, totalOf(depths)].every((count) => count === 0);
}

export function describe(result: Result): string {
  const { options, findings, depths, faults, faultKinds, undoneCommits, counts, failure, seconds } = result;
  const sum = (counter: Counter): number => counts.reduce((total, replica) => total + replica[counter], 0);
  const rows: (readonly [string, number])[] = [
    ['committed messages', findings.committed],
    ['rolled back on purpose', sum('rolledBack')],
    ['effects', findings.effects],
    ['faults', faults.length],
    ...faultKinds.map((kind) => [`  ${kind}`, faults.filter((other) => other === kind).length] as const),
    ...(undoneCommits === undefined ? [] : [['commits lost in failover', undoneCommits] as const]),
    ['retries', sum('retrying')],
    ['outcomes fenced off', sum('leaseLost')],
    ['repeats dropped', sum('duplicate')],
    ['calls under limits', findings.limitedCalls],
    ['  most in one period', findings.busiestPeriod],
    ['doomed on purpose', findings.doomed],
    ['lost', findings.lost],
    ['doubled', findings.doubled],
    ['phantom', findings.phantom],
    ['out of order', findings.outOfOrder],
    ['overlapping', findings.overlapping],
    ['over the rate limit', findings.overRate],
    ['over the concurrency', findings.overConcurrency],
    ['doomed, unaccounted for', findings.unaccounted],
    ['dead against policy', findings.offPolicy],
    ['stuck', totalOf(depths)],
    ...Object.entries(depths).map(([queue, depth]) => [`  ${queue}`, depth] as const),
  ];
  return [
    ...rows.map(([label, count]) => label.padEnd(24) + String(count).padStart(9)),
    ...(failure === undefined ? [] : [`Cut short: ${failure}`]),
    `${passed(result) ? 'PASSED' : 'FAILED'} in ${seconds.toFixed(0)} s on ${options.store} with seed ${options.seed}`,
  ].join('\n');
}
