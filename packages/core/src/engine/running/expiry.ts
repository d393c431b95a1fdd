// What the engine does with a claimed message that has an expiry. Times are the store's, in epoch milliseconds.
// `lifecycle/expire-waiting.ts` deals with the messages that no claim reaches.
import type { BatchWork, Failures, Item } from '../../message/batch.js';
import type { StoredMessage } from '../../message/records.js';
import type { Outcome } from '../../store/requests.js';
import type { Lease } from '../leasing/lease.js';
import { attemptBatch, type Ending } from './attempt-batch.js';
import { NoPermitError } from './rate-limiter.js';
import type { Worker } from './worker.js';

/** A message in any of its forms. */
interface MayExpire {
  readonly expiresAt?: Date | null;
}

type Clock = Pick<Lease, 'storeNow'>;

export const hasExpiry = ({ expiresAt }: MayExpire): boolean => Boolean(expiresAt);

export const hasExpired = ({ expiresAt }: MayExpire, clock: Clock): boolean =>
  expiresAt ? expiresAt.getTime() <= clock.storeNow() : false;

export const expiredOutcome = (seq: number): Outcome => ({ kind: 'done', seq, expired: true });

/** Shortens a retry's or a deferral's wait so that it ends at the expiry, when the next claim frees the key. */
export function dueByExpiry(outcome: Outcome, { expiresAt }: MayExpire, clock: Clock): Outcome {
  if (!expiresAt || (outcome.kind !== 'retry' && outcome.kind !== 'defer')) return outcome;
  return { ...outcome, delayMs: Math.min(outcome.delayMs, Math.max(expiresAt.getTime() - clock.storeNow(), 1)) };
}

const itemHasExpiry = ({ stored }: Item<unknown>): boolean => hasExpiry(stored);

/** Whether a call could have to leave out some of these. */
export const anyMayExpire = (items: readonly Item<unknown>[]): boolean => items.some(itemHasExpiry);

/**
 * Makes a call without the items that have expired, and notes those in the lease. The failures that it resolves to are
 * by position in `items`. If all have expired, it calls the call off, as a rate limit would.
 */
export async function callUnexpired<Message>(
  lease: Lease,
  items: readonly Item<Message>[],
  call: (unexpired: readonly Item<Message>[]) => Promise<Failures>,
): Promise<Failures> {
  const leftOut = (lease.leftOut ??= new Set());
  for (const { stored } of items) if (hasExpired(stored, lease)) leftOut.add(stored.seq);
  const unexpired = items.filter(({ stored }) => !leftOut.has(stored.seq));
  if (unexpired.length === 0) throw new NoPermitError(0, 'The message has expired.');
  const places = items.flatMap(({ stored }, index) => (leftOut.has(stored.seq) ? [] : index));
  const failures = await call(unexpired);
  return failures && new Map([...failures].map(([index, error]) => [places[index] ?? index, error]));
}

type EndingsOrExpired = (Ending | 'expired' | undefined)[];

/**
 * Like `attemptBatch`, but each call leaves out the messages that have expired by then. If `work` waits for a connection
 * or a permit, it has to go through `callUnexpired` again after that.
 */
export function attemptUnexpired<Message>(
  lease: Lease,
  messages: readonly StoredMessage[],
  work: BatchWork<Message>,
  worker: Worker,
): Promise<EndingsOrExpired> {
  if (!messages.some(hasExpiry)) return attemptBatch(lease, messages, work, worker);
  const isLeftOut = ({ seq }: StoredMessage): boolean => lease.leftOut?.has(seq) ?? false;
  const call = (items: readonly Item<Message>[]): Promise<Failures> =>
    callUnexpired(lease, items, (unexpired) => work.call(unexpired)).catch((error: unknown) => {
      // The part of a split batch would be tried again for ever if it were only postponed.
      if (items.every(({ stored }) => isLeftOut(stored))) return undefined;
      throw error;
    });
  return attemptBatch(lease, messages, { ...work, call }, worker).then((endings) => {
    if (messages.every(isLeftOut)) worker.calledNobody();
    return messages.map((message, index) =>
      isLeftOut(message) || (endings[index] === 'postponed' && hasExpired(message, lease)) ? 'expired' : endings[index],
    );
  });
}
