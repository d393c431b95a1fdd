import { randomUUID } from 'node:crypto';
import type { ClaimRequest, ClaimResult, Queue } from '../../store/requests.js';
import { withTimeout } from '../../support/timing.js';
import { claimFrom } from './claim.js';
import type { BoxContext } from '../context.js';
import type { InFlight } from '../in-flight.js';
import { Lease } from './lease.js';

const RESIGN_TIMEOUT_MS = 1000;

export interface Claimed extends ClaimResult {
  /** Its messages are being worked on by now. */
  readonly lease: Lease | undefined;
  /** How long the store took to answer. */
  readonly tookMs: number;
}

/** Makes a dispatcher's claims, puts their messages in flight, and remembers how the store answered. */
export class Claimer {
  lastPollAt: Date | null = null;
  blocked: ClaimResult['blocked'] = null;
  private readonly consumer: string | undefined;
  private readonly open = new Set<Promise<unknown>>();
  private drains = 0;
  private unansweredSince: number | undefined;

  constructor(
    private readonly context: BoxContext,
    private readonly queue: Queue,
    private readonly inFlight: InFlight,
  ) {
    this.consumer = context.settings.singleActiveConsumer ? randomUUID() : undefined;
  }

  /** Nothing is in flight, and no claim is under way. */
  get idle(): boolean {
    return this.inFlight.empty && this.open.size === 0;
  }

  /** For how long the store has not answered a claim or a settle. */
  get stalledMs(): number {
    return this.unansweredSince === undefined ? 0 : performance.now() - this.unansweredSince;
  }

  /** Starts the stall timer that the health check reads. The next claim that the store answers clears it. */
  awaitAnswer(): void {
    this.unansweredSince ??= performance.now();
  }

  claim(request: Partial<ClaimRequest>): Promise<Claimed> {
    const claim = this.claimAndStart(request).finally(() => this.open.delete(claim));
    this.open.add(claim);
    return claim;
  }

  async drain(timeoutMs: number): Promise<void> {
    await this.inFlight.drain(Promise.allSettled(this.open), timeoutMs);
    this.drains++;
    this.unansweredSince = undefined;
    this.blocked = null;
  }

  /** Lets another replica become the single active consumer. If this fails, one does so a lease's time later. */
  async resign(): Promise<void> {
    if (this.consumer === undefined) return;
    const resigned = this.context.store.resign(this.queue, this.consumer).catch(() => undefined);
    await withTimeout(RESIGN_TIMEOUT_MS, resigned, () => undefined);
  }

  private async claimAndStart(request: Partial<ClaimRequest>): Promise<Claimed> {
    const { drains, queue, consumer } = this;
    const sentAt = performance.now();
    this.awaitAnswer();
    const result = await claimFrom(this.context, queue, { consumer, ...request });
    const tookMs = performance.now() - sentAt;
    this.unansweredSince = undefined;
    this.lastPollAt = new Date();
    this.blocked = result.blocked;
    // An answer that comes after the drain gave up on it is left to expire.
    if (result.token === null || drains !== this.drains) return { ...result, tookMs, lease: undefined };
    const lease = new Lease(queue, result.token, result.messages, result.now, sentAt);
    await this.inFlight.add(lease, result.messages, result.more);
    return { ...result, tookMs, lease };
  }
}
