import type { ErrorDetails } from '../../../core/src/index.js';
import { DEFAULT_NAME, type ReplicaReport, type ReportedOutage } from '../../../core/src/internal.js';

/** Something that a box needs and cannot reach, as its live replicas report it. */
export interface Outage {
  /** What is unavailable. For `handler`, it is something that the handler depends on. */
  readonly subject: 'destination' | 'handler' | 'consumer' | 'store';
  /** The destination's or handler's name, a consumer's place such as `consumers[0]`, or for a store the box's name. */
  readonly name: string;
  /** The destination whose messages it holds up. It is null for a store, which holds up all. */
  readonly destination: string | null;
  /**
   * The latest error, on one line and without URLs' paths, credentials or quoted objects. It is null if a consumer
   * names none, or if the replica's release does not report it.
   */
  readonly error: ErrorDetails | null;
  /** When the first of the replicas noticed it. It is null if their release does not report that. */
  readonly since: Date | null;
  /** When a try last failed. A destination or handler is tried only while a message waits for it and it is not paused. */
  readonly lastFailedAt: Date | null;
  /**
   * Null while it lasts. A replica can seldom report an outage of its store before that has ended, so the last such
   * outage stays listed for 15 minutes.
   */
  readonly endedAt: Date | null;
  /** The ids of the replicas that report it. */
  readonly replicas: readonly string[];
}

function destinationOf({ subject, name }: ReportedOutage, { destinations }: ReplicaReport): string | null {
  if (subject === 'store') return null;
  if (subject === 'destination') return name;
  const owner = destinations.find(
    ({ handlers }) => subject === 'handler' && handlers?.some((one) => one.name === name),
  );
  return owner?.destination ?? DEFAULT_NAME;
}

/** Dates an outage that was reported at `seenAt`. */
export function readOutage(outage: ReportedOutage, seenAt: Date): Omit<Outage, 'destination' | 'replicas'> {
  const { subject, name, error, beganMsAgo, failedMsAgo, endedMsAgo } = outage;
  const before = (ms: number): Date => new Date(seenAt.getTime() - ms);
  const endedAt = endedMsAgo === undefined ? null : before(endedMsAgo);
  return { subject, name, error, since: before(beganMsAgo), lastFailedAt: before(failedMsAgo), endedAt };
}

/** The outages in one replica's report, which arrived at `seenAt`. */
export function outagesIn(report: ReplicaReport, replica: string, seenAt: Date): Outage[] {
  const unknown = { error: null, since: null, lastFailedAt: null, endedAt: null, replicas: [replica] };
  // The first release says only that a destination is unavailable.
  if (!report.outages) {
    return report.destinations
      .filter(({ state }) => state === 'unavailable')
      .map(({ destination }) => ({ subject: 'destination', name: destination, destination, ...unknown }));
  }
  return report.outages.map((outage) => ({
    ...readOutage(outage, seenAt),
    destination: destinationOf(outage, report),
    replicas: [replica],
  }));
}

const startOf = ({ since }: Outage): number => since?.getTime() ?? Number.MAX_SAFE_INTEGER;
const lastFailureOf = ({ lastFailedAt }: Outage): number => lastFailedAt?.getTime() ?? 0;

/** Joins the reports of one subject into one outage, with the earliest start and the latest error. */
export function mergeOutages(reported: readonly Outage[]): Outage[] {
  const merged = new Map<string, Outage>();
  for (const outage of [...reported].sort((a, b) => startOf(a) - startOf(b))) {
    const key = JSON.stringify([outage.subject, outage.name, outage.endedAt === null]);
    const first = merged.get(key) ?? outage;
    const latest = lastFailureOf(outage) > lastFailureOf(first) ? outage : first;
    merged.set(key, { ...latest, since: first.since, replicas: [...new Set([...first.replicas, ...outage.replicas])] });
  }
  return [...merged.values()];
}

/** Whether the outage still holds up this destination. */
export const holdsUp = (outage: Outage, destination: string): boolean =>
  outage.endedAt === null && (outage.destination ?? destination) === destination;
