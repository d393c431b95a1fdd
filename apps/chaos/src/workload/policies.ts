import { SLOWDOWN } from '../roles/settings.js';

const LIMITS = {
  concurrency: 2,
  rateLimit: { max: 20, perMs: 1000 },
  timeoutMs: 4000 * SLOWDOWN,
  // Room for the planned failures, and for a message that several faults hit in a row.
  maxRetries: 25,
  backoffBaseSeconds: 0.02,
  maxBackoffSeconds: 0.2,
  // Less than messages wait for the rate limit or for an outage to end. Neither wait may make them dead letters.
  maxDeferralSeconds: 1,
} as const;

/** The policies of the handler `gateway` and of the destination `partner`, whose calls are recorded and checked. */
export const LIMITED = { gateway: LIMITS, partner: LIMITS };

export type LimitedName = keyof typeof LIMITED;

/** The policy of the handler `doomed`, which never succeeds. Its dead letters show which policy was applied. */
export const DOOMED_POLICY = { concurrency: 1, timeoutMs: 300, maxRetries: 2, maxDeferralSeconds: 1 } as const;

/** The wait that a `RetryAfterError` asks for. */
export const RETRY_AFTER_MS = 400;

/** How long each call of the handler `mailer` takes. It has no policy, and so shares the inbox's slots. */
export const SLOW_CALL_MS = 400;
