import { RetryAfterError } from '../../../../core/src/index.js';
import { withTimeout } from '../../../../kit/src/internal.js';

interface Slots {
  taken: number;
  lastTakenAt: number;
  readonly waiting: Set<() => void>;
}

/** An endpoint is slow if all its requests have run this long. Its other messages are then deferred and do not wait. */
const SLOW_AFTER_MS = 500;
const RETRY_DELAY_MS = 2000;

/** Limits the requests in flight to each endpoint, so that one that hangs cannot occupy all of the outbox's workers. */
export class EndpointSlots {
  private readonly endpoints = new Map<string, Slots>();

  constructor(private readonly size: number) {}

  async run<Result>(endpoint: string, work: () => Promise<Result>): Promise<Result> {
    let slots = this.endpoints.get(endpoint);
    for (; slots && slots.taken >= this.size; slots = this.endpoints.get(endpoint)) await this.awaitRelease(slots);
    slots ??= { taken: 0, lastTakenAt: 0, waiting: new Set() };
    this.endpoints.set(endpoint, slots);
    slots.taken++;
    slots.lastTakenAt = performance.now();
    try {
      return await work();
    } finally {
      if (--slots.taken === 0) this.endpoints.delete(endpoint);
      for (const wake of slots.waiting) wake();
      slots.waiting.clear();
    }
  }

  private async awaitRelease({ lastTakenAt, waiting }: Slots): Promise<void> {
    const leftMs = lastTakenAt + SLOW_AFTER_MS - performance.now();
    if (leftMs <= 0) throw new RetryAfterError(RETRY_DELAY_MS * (1 + Math.random()), 'The endpoint is slow to answer.');
    await withTimeout(leftMs, new Promise<void>((resolve) => waiting.add(resolve)), () => undefined);
  }
}
