import type { BoxStats, OutcomeCounts } from '../../../core/src/index.js';
import {
  integer,
  optional,
  OutcomeCounter,
  pausesOf,
  section,
  WHOLE_BOX,
  type ReplicaWork,
} from '../../../core/src/internal.js';
import type { BoxInfo } from './box-info.js';
import type { OpenBox } from './open-box.js';
import { holdsUp } from './outages.js';

const COUNTS = ['pending', 'scheduled', 'retrying', 'inFlight', 'dead'] as const;
const readStatusOptions = section({ cap: optional(integer(1, 1_000_000_000), 10_000) });

/** The options of `status`. */
export interface StatusOptions {
  /** Each of a destination's counts stops at this number, which limits the cost. Default 10000. */
  readonly cap?: number;
}

/** The message counts and throughput of a box or of one destination. */
export interface Backlog extends BoxStats {
  /** The counts that stopped at the cap, and so are lower bounds. */
  readonly cappedCounts: readonly (typeof COUNTS)[number][];
  /** Outcomes per second, over the live replicas' last 10 seconds. */
  readonly perSecond: OutcomeCounts;
  /** Whether it is paused. A destination also counts as paused while its whole box is. */
  readonly paused: boolean;
}

/** One destination of a box. An inbox has `default`, and `recurring` if it has recurring jobs. */
export interface DestinationStatus extends Backlog {
  /** The destination's name, as `pause` and filters take it. */
  readonly destination: string;
  /** How many live replicas poll it. */
  readonly replicas: number;
  /** True if one of the box's `outages` holds it up, also while it is paused. */
  readonly unavailable: boolean;
}

/** A box's status. Its counts are the sums over its destinations that have messages, a replica or a pause. */
export interface BoxStatus extends BoxInfo, Backlog {
  /** Sorted by name. */
  readonly destinations: readonly DestinationStatus[];
}

function countsBy(count: (name: (typeof COUNTS)[number]) => number): Omit<BoxStats, 'oldestPendingSeconds'> {
  return Object.fromEntries(COUNTS.map((name) => [name, count(name)])) as Record<(typeof COUNTS)[number], number>;
}

function rateOf(parts: readonly { readonly perSecond: OutcomeCounts }[]): OutcomeCounts {
  const sum = new OutcomeCounter();
  for (const { perSecond } of parts) sum.add(perSecond);
  return sum.result;
}

/** The live replicas' reports, one for each replica and destination. */
export const liveWork = ({ replicas }: BoxInfo): ReplicaWork[] =>
  replicas.flatMap(({ live, destinations }) => (live ? destinations : []));

export async function statusOf(open: OpenBox, options?: StatusOptions): Promise<BoxStatus> {
  const { cap } = readStatusOptions(options, 'options');
  const queues = await open.store.queues(open.box, cap);
  const pauses = await pausesOf(open);
  const paused = pauses.includes(WHOLE_BOX);
  const work = liveWork(open.info);
  const names = new Set([...[...queues, ...work].map(({ destination }) => destination), ...pauses]);
  names.delete(WHOLE_BOX);

  const destinations = [...names].sort().map((destination): DestinationStatus => {
    const stats = queues.find((queue) => queue.destination === destination);
    const served = work.filter((one) => one.destination === destination);
    return {
      destination,
      ...countsBy((name) => Math.min(stats?.[name] ?? 0, cap)),
      oldestPendingSeconds: stats?.oldestPendingSeconds ?? 0,
      cappedCounts: COUNTS.filter((name) => (stats?.[name] ?? 0) >= cap),
      perSecond: rateOf(served),
      paused: paused || pauses.includes(destination),
      replicas: served.length,
      unavailable: open.info.outages.some((outage) => holdsUp(outage, destination)),
    };
  });
  return {
    ...open.info,
    ...countsBy((name) => destinations.reduce((sum, one) => sum + one[name], 0)),
    oldestPendingSeconds: Math.max(0, ...destinations.map((one) => one.oldestPendingSeconds)),
    cappedCounts: COUNTS.filter((name) => destinations.some(({ cappedCounts }) => cappedCounts.includes(name))),
    perSecond: rateOf(destinations),
    paused,
    destinations,
  };
}
