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

/**
 * Calls off a call whose messages have all expired, as they may while it waits for a connection. If only some of a
 * batch have, it goes ahead: in a backlog that is expiring, every new try would be called off in turn.
 */
export function callOffIfExpired(messages: readonly MayExpire[], clock: Clock): void {
  for (const message of messages) if (!hasExpired(message, clock)) return;
  throw new NoPermitError(0, 'The message has expired.');
}

type EndingsOrExpired = (Ending | 'expired' | undefined)[];

/** Like `attemptBatch`, but each call leaves out the messages that have expired by the time it is made. */
export function attemptUnexpired<Message>(
  lease: Lease,
  messages: readonly StoredMessage[],
  work: BatchWork<Message>,
  worker: Worker,
): Promise<EndingsOrExpired> {
  if (!messages.some(hasExpiry)) return attemptBatch(lease, messages, work, worker);
  const leftOut = new Set<StoredMessage>();
  const call = async (items: readonly Item<Message>[]): Promise<Failures> => {
    for (const { stored } of items) if (hasExpired(stored, lease)) leftOut.add(stored);
    const places = items.flatMap(({ stored }, index) => (leftOut.has(stored) ? [] : index));
    const failures =
      places.length > 0 ? await work.call(items.filter(({ stored }) => !leftOut.has(stored))) : undefined;
    return failures && new Map([...failures].map(([index, error]) => [places[index] ?? index, error]));
  };
  return attemptBatch(lease, messages, { ...work, call }, worker).then((endings) => {
    if (leftOut.size === messages.length) worker.calledNobody();
    return messages.map((message, index) =>
      leftOut.has(message) || (endings[index] === 'postponed' && hasExpired(message, lease))
        ? 'expired'
        : endings[index],
    );
  });
}
