import type { ClaimRequest, ClaimResult, Queue } from '../../store/requests.js';
import type { BoxContext } from '../context.js';
import { hasExpiry } from '../running/expiry.js';
import { claimSizesOf } from '../scheduling/claim-sizes.js';

const EXPIRED = { name: 'LeaseExpiredError', message: 'Its lease kept expiring, even when it ran alone.' };

/** Claims with the box's settings, and reports what the store did on the way. */
export async function claimFrom(
  context: BoxContext,
  queue: Queue,
  request: Partial<ClaimRequest>,
): Promise<ClaimResult> {
  const { store, settings, reporter } = context;
  const result = await store.claim(queue, {
    limit: claimSizesOf(settings).usual,
    maxBytes: settings.batchBytes,
    retries: context.retryIntervalMs() !== null,
    ...request,
  });
  reporter.storeAnswered();
  if (result.messages.some(hasExpiry)) context.usesExpiry = true;
  for (const { id, eventType, attempts } of result.buried) {
    reporter.emit({
      type: 'dead',
      id,
      eventType,
      destination: queue.destination,
      attempt: attempts,
      errors: [EXPIRED],
    });
  }
  return result;
}
