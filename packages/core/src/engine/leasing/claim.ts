import type { ClaimRequest, ClaimResult, Queue } from '../../store/requests.js';
import type { BoxContext } from '../context.js';
import { hasExpiry } from '../running/expiry.js';
import { claimSizesOf } from '../scheduling/claim-sizes.js';

const EXPIRED = { name: 'LeaseExpiredError', message: 'Its lease kept expiring, even when it ran alone.' };
const LOOK_UP_BUDGET = 10_000;

/**
 * Reports the messages that a claim has turned into dead letters. The claim only names them, so they are looked up for
 * their tenant and correlation id. That leaves out their payloads, which may be what crashed the process.
 */
async function reportDeadLetters(
  { store, box, reporter }: BoxContext,
  { destination }: Queue,
  dead: ClaimResult['buried'],
): Promise<void> {
  const filter = { ids: dead.map(({ id }) => id), destination };
  const found = await store
    .scan(box, filter, { after: 0, limit: dead.length, budget: LOOK_UP_BUDGET, brief: true })
    .then(
      ({ messages }) => messages,
      () => [],
    );
  for (const { id, eventType, attempts } of dead) {
    const message = found.find((each) => each.id === id);
    reporter.emit({ type: 'dead', id, eventType, destination, attempt: attempts, errors: [EXPIRED] }, { message });
  }
}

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
  if (result.buried.length > 0) await reportDeadLetters(context, queue, result.buried);
  return result;
}
