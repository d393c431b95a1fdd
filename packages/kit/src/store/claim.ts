import type { ErrorDetails } from '../../../core/src/index.js';
import type { ClaimResult, StoredMessage } from '../../../core/src/internal.js';

/** What a suspect is charged with. Migrations quote it, so a released text is never edited. */
export const LEASE_EXPIRED: ErrorDetails = {
  name: 'LeaseExpiredError',
  code: 'EVENT_FORGE_LEASE_EXPIRED',
  message: 'Its lease expired while it ran alone: the process died or froze, perhaps because of this message.',
};

/** Puts the messages in the order of `seqs`. A lease that has lost any is over, and counts as none. */
export function claimOf(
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
