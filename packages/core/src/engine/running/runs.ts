import type { SameContext } from '../../context/same-context.js';
import type { BatchOptions } from '../../message/batch.js';
import type { StoredMessage } from '../../message/records.js';
import type { Lease } from '../leasing/lease.js';

/** The unfinished messages of one key in one lease, in order; or a single message without a key. */
export interface Run {
  readonly lease: Lease;
  readonly messages: StoredMessage[];
  /** Its place in the order of claiming. */
  order: number;
}

export type BatchingOf = (message: StoredMessage) => Required<BatchOptions> | undefined;

/** Groups a claim's messages by key, in the order of each key's first message. */
export function groupByKey(messages: readonly StoredMessage[]): StoredMessage[][] {
  const groups: StoredMessage[][] = [];
  const byKey = new Map<string, StoredMessage[]>();
  for (const message of messages) {
    const known = message.key === null ? undefined : byKey.get(message.key);
    if (known) {
      known.push(message);
      continue;
    }
    const group = [message];
    if (message.key !== null) byKey.set(message.key, group);
    groups.push(group);
  }
  return groups;
}

/** A message lends its priority to the earlier ones of its key. */
export const priorityOf = ({ messages }: Run): number =>
  messages.reduce((highest, { priority }) => Math.max(highest, priority), -Infinity);

/** What goes into one delivery: the first `count` messages of each run. */
export type Step = readonly [Part, ...Part[]];

interface Part {
  readonly run: Run;
  readonly count: number;
}

export function messagesOf(step: Step): StoredMessage[] {
  const [{ run, count }] = step;
  return step.length === 1 ? run.messages.slice(0, count) : step.flatMap((part) => messagesOf([part]));
}

/** Builds the delivery that `first` begins. `takeWaiting` removes and returns the waiting runs that pass a test. */
export function stepFrom(
  first: Run,
  batchingOf: BatchingOf,
  takeWaiting: (test: (run: Run) => boolean) => Run[],
  sameContext?: SameContext,
): Step {
  const [head] = first.messages;
  const batching = head && batchingOf(head);
  if (!batching) return [{ run: first, count: 1 }];
  const fits = (message: StoredMessage | undefined): boolean =>
    message !== undefined && batchingOf(message) === batching && sameContext?.mayShareBatch(head, message) !== false;
  let count = 1;
  if (batching.mode === 'fifo' && head.key !== null) {
    while (count < batching.size && fits(first.messages[count])) count++;
    return [{ run: first, count }];
  }
  const others = takeWaiting(
    ({ lease, messages: [next] }) =>
      lease === first.lease &&
      (batching.mode === 'mixed' || next?.key === null) &&
      fits(next) &&
      count++ < batching.size,
  );
  return [{ run: first, count: 1 }, ...others.map((run) => ({ run, count: 1 }))];
}
