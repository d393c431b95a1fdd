import { ConfigurationError, RetryAfterError } from '../../errors.js';
import type { Policy } from '../../config/policy.js';
import type { MessageStore } from '../../store/message-store.js';
import type { PermitRequest, Permits } from '../../store/requests.js';
import { inBackground } from '../../support/async-context.js';
import type { BoxContext } from '../context.js';
import type { RateLimit } from '../scheduling/recipient.js';

/** A call starts a little after its permit is granted, so a permit counts for this much longer than `perMs`. */
const MARGIN = 1 / 50;
const PAUSE_AFTER_FAILURE_MS = 1000;

/**
 * The call may not be made, because the rate limit allows none now or its messages have expired. It never reaches a
 * user's code, and tracers see it as a deferral.
 */
export class NoPermitError extends RetryAfterError {}

/** `RetryAfterError` is tested first, since its test is safe for any value that a user's code may throw. */
export const isNoPermit = (error: unknown): boolean =>
  error instanceof RetryAfterError && error instanceof NoPermitError;

/** Throws `ConfigurationError` if the policy has a rate limit that the store cannot keep. */
export function requireRateLimits(store: MessageStore, { rateLimit }: Policy, whose: string): void {
  if (!rateLimit || (store.capabilities.rateLimits && store.takePermits)) return;
  throw new ConfigurationError(
    `Event Forge: ${whose} has a rateLimit, and this repository cannot keep one across replicas. Remove it, or use a ` +
      'repository that has the rateLimits capability.',
  );
}

/** Creates the limiter for a policy that has a rate limit. Replicas share the limit by its name. */
export function rateLimiterOf(context: BoxContext, name: string, { rateLimit }: Policy): RateLimit | undefined {
  if (!rateLimit) return undefined;
  return new RateLimiter(context, { name, max: rateLimit.max, windowMs: Math.ceil(rateLimit.perMs * (1 + MARGIN)) });
}

/**
 * Takes permits from the store for calls that are about to start, so none is ever taken in advance and wasted. Calls
 * that ask together share one request.
 */
class RateLimiter implements RateLimit {
  expected: number;
  private pausedUntil = 0;
  private asking: ((granted: boolean) => void)[] = [];
  private requesting = false;

  constructor(
    private readonly context: BoxContext,
    private readonly limit: Omit<PermitRequest, 'count'>,
  ) {
    this.expected = limit.max;
  }

  get pauseMs(): number {
    return Math.max(this.pausedUntil - performance.now(), 0);
  }

  retryNow(): void {
    this.pausedUntil = 0;
  }

  async take(): Promise<void> {
    if (!this.requesting) queueMicrotask(() => void inBackground(() => this.answerAll()));
    this.requesting = true;
    if (!(await new Promise((resolve) => this.asking.push(resolve))))
      throw new NoPermitError(this.pauseMs, 'The rate limit has been reached.');
  }

  private async answerAll(): Promise<void> {
    while (this.asking.length > 0) {
      const asking = this.asking.splice(0);
      const granted = this.pauseMs > 0 ? 0 : await this.request(asking.length);
      for (const [index, answer] of asking.entries()) answer(index < granted);
    }
    this.requesting = false;
  }

  private async request(count: number): Promise<number> {
    const { store, box, reporter } = this.context;
    let permits: Permits | undefined;
    try {
      permits = await store.takePermits?.(box, { ...this.limit, count });
    } catch (error) {
      reporter.failed('Taking permits for a rate limit', error);
    }
    const { granted = 0, remaining = 0, nextInMs = PAUSE_AFTER_FAILURE_MS } = permits ?? {};
    if (remaining === 0) this.pausedUntil = performance.now() + Math.max(nextInMs, 1);
    this.expected = Math.max(remaining, 1);
    return granted;
  }
}
