// Removes the expired messages that no claim reaches: dead letters, retries while retry is off, and those that wait for
// a pause, an outage, a missing handler or an earlier message of their key.
import type { BoxContext } from '../engine/context.js';
import { expiredOutcome } from '../engine/running/expiry.js';
import type { FoundMessage, MessageState } from '../message/records.js';
import { sharedBy } from '../support/shared-by.js';

const FAILED: readonly MessageState[] = ['dead', 'retrying'];
const NOT_FAILED: readonly MessageState[] = ['pending', 'scheduled'];
/** No store has an index by expiry, which every message would pay for. So a sweep reads only this much per search. */
const PAGE_SIZE = 1000;
const PAGES_PER_SWEEP = 10;

/** Each message is removed by a call of its own, so that only the replica which removed it reports it. */
async function expire({ store, box, reporter }: BoxContext, message: FoundMessage): Promise<number> {
  const { seq, id, destination, state } = message;
  const filter = { ids: [id], destination, expired: true } as const;
  const page = { after: seq - 1, limit: 1 };
  const { changed } = await store.change(box, state === 'dead' ? 'resolve' : 'cancel', filter, page);
  if (changed > 0) reporter.settled(message, expiredOutcome(seq), false);
  return changed;
}

/** Goes on from where this replica's last sweep stopped, and starts again once it has reached the end of the box. */
async function expireIn(context: BoxContext, states: readonly MessageState[], signal?: AbortSignal): Promise<void> {
  const { store, box } = context;
  if (!store.capabilities.expiry) return;
  const positions = sharedBy(context, 'expiry-positions', () => new Map<object, number>());
  for (let pages = 0; pages < PAGES_PER_SWEEP && !signal?.aborted; pages++) {
    const request = { after: positions.get(states) ?? 0, limit: PAGE_SIZE, budget: PAGE_SIZE, brief: true };
    const { messages, next } = await store.scan(box, { states, expired: true }, request);
    let expired = 0;
    for (const message of messages) if (!signal?.aborted) expired += await expire(context, message);
    if (expired > 0) context.announce();
    positions.set(states, next ?? 0);
    if (next === null) return;
  }
}

export const expireFailed = (context: BoxContext, signal?: AbortSignal): Promise<void> =>
  expireIn(context, FAILED, signal);

/** Failed messages are searched separately, so that a backlog does not delay freeing the keys that they hold. */
export async function expireWaiting(context: BoxContext, signal?: AbortSignal): Promise<void> {
  await expireFailed(context, signal);
  await expireIn(context, NOT_FAILED, signal);
}
