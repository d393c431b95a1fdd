import type { Random } from '../random.js';
import { EVENT_TYPES, HANDLERS, SUBSCRIPTIONS, type Entry, type EventType } from './events.js';

/** Some entries for one account, in one transaction. */
export interface Posting {
  readonly account: number;
  readonly key: string | null;
  readonly eventTypes: readonly EventType[];
}

interface Group {
  readonly accounts: number;
  readonly keyed: boolean;
  readonly eventTypes: readonly EventType[];
  /** The most postings in one transaction, and the most entries in one posting. */
  readonly postings: number;
  readonly entries: number;
}

const GROUPS: readonly Group[] = [
  // Hot keys, which all writers compete for, and whose order has to hold from one kind of handler to the next.
  { accounts: 6, keyed: true, eventTypes: EVENT_TYPES, postings: 3, entries: 4 },
  // Busy keys, which nearly always have several messages on the way.
  { accounts: 40, keyed: true, eventTypes: ['single', 'single', 'fanout'], postings: 8, entries: 3 },
  { accounts: 100, keyed: true, eventTypes: ['bulk'], postings: 24, entries: 2 },
  { accounts: 20, keyed: true, eventTypes: ['series'], postings: 5, entries: 6 },
  // Most of the messages. A batch takes one message of each key, so large batches, and a quick run, need many keys.
  { accounts: 8000, keyed: true, eventTypes: ['bulk'], postings: 500, entries: 1 },
  { accounts: 2000, keyed: true, eventTypes: ['bulk-fanout'], postings: 80, entries: 1 },
  { accounts: 10, keyed: false, eventTypes: ['single', 'fanout'], postings: 1, entries: 4 },
  { accounts: 10, keyed: false, eventTypes: ['bulk', 'series'], postings: 3, entries: 120 },
];

export const ACCOUNTS = GROUPS.reduce((sum, { accounts }) => sum + accounts, 0);

/** What one transaction writes. No account comes twice. */
export function drawPostings(random: Random): Posting[] {
  const postings = new Map<number, Posting>();
  let first = 0;
  for (const group of GROUPS) {
    for (let left = random.between(0, group.postings); left > 0; left--) {
      const account = first + random.between(0, group.accounts - 1);
      const eventTypes = Array.from({ length: random.between(1, group.entries) }, () => random.pick(group.eventTypes));
      postings.set(account, { account, key: group.keyed ? `account-${account}` : null, eventTypes });
    }
    first += group.accounts;
  }
  return [...postings.values()];
}

export function drawEntry(random: Random, eventType: EventType, ordinal: number): Entry {
  const handler = random.pick<(typeof SUBSCRIPTIONS)[EventType][number]>(SUBSCRIPTIONS[eventType]);
  // A failure or a delay affects the message's whole batch, so batched messages get fewer of them.
  const rate = HANDLERS[handler].batch ? 0.001 : 0.02;
  return {
    ordinal,
    ...(random.chance(rate) && { failure: { handler, attempts: random.between(1, 2) } }),
    ...(random.chance(5 * rate) && { lingerMs: random.between(1, 80) }),
  };
}
