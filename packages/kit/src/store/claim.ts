// What the stores share when they claim messages.
import type { ErrorDetails } from '../../../core/src/index.js';
import type { ClaimResult, StoredMessage } from '../../../core/src/internal.js';

/** The error that is recorded when a suspect's lease expires. Migrations contain this text, so it must never change. */
export const LEASE_EXPIRED: ErrorDetails = {
  name: 'LeaseExpiredError',
  code: 'EVENT_FORGE_LEASE_EXPIRED',
  message: 'Its lease expired while it ran alone: the process died or froze, perhaps because of this message.',
};

/**
 * Builds a claim's result, with the messages sorted into the order of `seqs`. If a claimed message could not be read,
 * the lease has been lost, and the result is an empty claim that asks to be repeated.
 */
export function toClaimResult(
  answer: Omit<ClaimResult, 'messages'>,
  seqs: readonly number[] | null,
  messages: StoredMessage[],
): ClaimResult {
  if (seqs?.length !== messages.length) {
    return { ...answer, token: null, messages: [], more: answer.more || answer.token !== null };
  }
  if (messages.some(({ seq }, index) => seq !== seqs[index])) {
    const positions = new Map(seqs.map((seq, index) => [seq, index]));
    messages.sort((a, b) => (positions.get(a.seq) ?? 0) - (positions.get(b.seq) ?? 0));
  }
  return { ...answer, messages };
}
