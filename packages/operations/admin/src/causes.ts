import { causeOf, onlyDeadLetters, readQuery, type FoundMessage } from '../../../core/src/internal.js';
import { briefRecord, scan, type AdminMessage } from './messages.js';
import type { OpenBox } from './open-box.js';

const SAMPLE_SIZE = 5000;

/** Dead letters whose latest errors differ only in ids and numbers. */
export interface Cause {
  /**
   * The error with its ids and numbers replaced, such as `Error: Order * is unknown`. Pass it as a filter's
   * `exactCause` to select exactly these dead letters.
   */
  readonly cause: string;
  /** How many of the examined dead letters have this cause. */
  readonly count: number;
  /** Their event types, sorted. */
  readonly eventTypes: readonly string[];
  /** When the first of them became a dead letter. */
  readonly firstAt: Date;
  /** When the last of them became a dead letter. */
  readonly lastAt: Date;
  /** The oldest of them, without its payload or its earlier errors. */
  readonly example: AdminMessage;
}

/** Dead letters, grouped by their latest error. */
export interface Causes {
  /** The most common cause comes first. */
  readonly causes: readonly Cause[];
  /** True if not all dead letters were examined. At most the oldest 5000 are. */
  readonly capped: boolean;
}

export async function causesOf(open: OpenBox, query: unknown = {}): Promise<Causes> {
  const { messages, next } = await scan(
    open,
    onlyDeadLetters(readQuery(query).filter),
    { after: 0, limit: SAMPLE_SIZE },
    true,
  );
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
