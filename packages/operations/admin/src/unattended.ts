import { matchesPattern, type TypeFilter } from '../../../core/src/internal.js';
import { scan } from './messages.js';
import type { OpenBox } from './open-box.js';
import { liveWork, type BoxStatus } from './status.js';

const SAMPLE_SIZE = 1000;

/** A group of waiting messages that no live replica will process until something changes. */
export interface UnattendedWork {
  /** Where they wait; in an inbox, `default` or `recurring`. */
  readonly destination: string;
  /**
   * `noReplica`: no replica polls the destination. `noHandler`: no replica claims this `eventType`. `retryOff`: the
   * messages have failed, and retry is off on every replica.
   */
  readonly reason: 'noReplica' | 'noHandler' | 'retryOff';
  /** The event type that has no handler. It is set only if the reason is `noHandler`. */
  readonly eventType?: string;
  /** How many wait for this reason. */
  readonly count: number;
  /** True if counting stopped, so that `count` is only a lower bound. */
  readonly capped: boolean;
}

/**
 * Finds pending messages of types that no replica claims. They stay while other messages finish, so it is enough to
 * examine the oldest.
 */
async function unhandled(open: OpenBox, destination: string, types: readonly TypeFilter[]): Promise<UnattendedWork[]> {
  const { messages, next } = await scan(
    open,
    { destination, states: ['pending'] },
    { after: 0, limit: SAMPLE_SIZE },
    true,
  );
  const counts = new Map<string, number>();
  for (const { eventType, source } of messages) {
    const taken = types.some((type) => matchesPattern(type.pattern, eventType) && (type.source ?? source) === source);
    if (!taken) counts.set(eventType, (counts.get(eventType) ?? 0) + 1);
  }
  const capped = next !== null;
  return [...counts].map(([eventType, count]) => ({ destination, reason: 'noHandler', eventType, count, capped }));
}

export async function unattendedIn(open: OpenBox, status: BoxStatus): Promise<UnattendedWork[]> {
  const found: UnattendedWork[] = [];
  for (const { destination, pending, retrying, cappedCounts, replicas } of status.destinations) {
    if (replicas === 0) {
      const count = pending + retrying;
      const isCapped = cappedCounts.includes('pending') || cappedCounts.includes('retrying');
      if (count > 0) found.push({ destination, reason: 'noReplica', count, capped: isCapped });
      continue;
    }
    const work = liveWork(status).filter((one) => one.destination === destination);
    if (pending > 0 && work.every(({ types }) => types !== null)) {
      found.push(
        ...(await unhandled(
          open,
          destination,
          work.flatMap(({ types }) => types ?? []),
        )),
      );
    }
    if (retrying > 0 && !status.replicas.some(({ live, retries }) => live && retries)) {
      found.push({ destination, reason: 'retryOff', count: retrying, capped: cappedCounts.includes('retrying') });
    }
  }
  return found;
}
