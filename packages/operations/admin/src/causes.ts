import { causeOf, dead, readQuery, type FoundMessage } from '../../../core/src/internal.js';
import { briefRecord, scan, type AdminMessage } from './messages.js';
import type { OpenBox } from './open-box.js';

const SAMPLE = 5000;

/** Dead letters whose latest errors differ only in ids and numbers. */
export interface Cause {
  /** Such as `Error: Order * is unknown`. Give it as a filter's `exactCause` to select just these. */
  readonly cause: string;
  /** How many of those that were looked at have it. */
  readonly count: number;
  /** Their types, sorted. */
  readonly eventTypes: readonly string[];
  /** When the first of them became a dead letter. */
  readonly firstAt: Date;
  /** When the last of them did. */
  readonly lastAt: Date;
  /** The oldest of them, brief. */
  readonly example: AdminMessage;
}

/** Dead letters, grouped by their latest error. */
export interface Causes {
  /** The commonest first. */
  readonly causes: readonly Cause[];
  /** Only the oldest dead letters were looked at, 5000 at most. */
  readonly capped: boolean;
}

export async function causesOf(open: OpenBox, query: unknown = {}): Promise<Causes> {
  const { messages, next } = await scan(open, dead(readQuery(query).filter), { after: 0, limit: SAMPLE }, true);
  const groups = new Map<string, [FoundMessage, ...FoundMessage[]]>();
  for (const message of messages) {
    const cause = causeOf(message.errors.at(-1));
    if (!groups.get(cause)?.push(message)) groups.set(cause, [message]);
  }
  const causes = [...groups].map(([cause, group]): Cause => {
    const times = group.map(({ finishedAt, dueAt }) => (finishedAt ?? dueAt).getTime());
    return {
      cause,
      count: group.length,
      eventTypes: [...new Set(group.map(({ eventType }) => eventType))].sort(),
      firstAt: new Date(Math.min(...times)),
      lastAt: new Date(Math.max(...times)),
      example: briefRecord(open, group[0]),
    };
  });
  return { causes: causes.sort((a, b) => b.count - a.count), capped: next !== null };
}
