import { randomUUID } from 'node:crypto';
import type { ClaimRequest, ClaimResult, Queue } from '../../store/requests.js';
import { withTimeout } from '../../support/timing.js';
import type { BoxContext } from '../context.js';
import { claimFrom } from './claim.js';
import { Lease } from './lease.js';

const RESIGN_TIMEOUT_MS = 1000;

export interface Claimed extends ClaimResult {
  /** Its messages have been passed on by now. */
  readonly lease: Lease | undefined;
  /** How long the store took to answer. */
  readonly tookMs: number;
}

/** Takes over a new lease and its messages. */
export type Receive = (lease: Lease, result: ClaimResult) => Promise<void>;

/** Makes a dispatcher's claims, and remembers how the store answered. */
export class Claimer {
  lastPollAt: Date | null = null;
  blocked: ClaimResult['blocked'] = null;
  private readonly consumer: string | undefined;
  private readonly open = new Set<Promise<unknown>>();
  private resets = 0;
  private unansweredSince: number | undefined;

  constructor(
    private readonly context: BoxContext,
    private readonly queue: Queue,
  ) {
    this.consumer = context.settings.singleActiveConsumer ? randomUUID() : undefined;
  }

  /** No claim is under way. */
  get idle(): boolean {
    return this.open.size === 0;
  }

  /** For how long the store has not answered a claim or a settle. */
  get stalledMs(): number {
    return this.unansweredSince === undefined ? 0 : performance.now() - this.unansweredSince;
  }

  /** Starts the stall timer that the health check reads. The next claim that the store answers clears it. */
  awaitAnswer(): void {
    this.unansweredSince ??= performance.now();
  }

  claim(request: Partial<ClaimRequest>, receive: Receive): Promise<Claimed> {
    const claim = this.claimAndPassOn(request, receive).finally(() => this.open.delete(claim));
    this.open.add(claim);
    return claim;
  }

  /** Resolves once the claims that are under way have ended. */
  claimsEnded(): Promise<unknown> {
    return Promise.allSettled(this.open);
  }

  /** Forgets the store's state after a drain. A lease that still arrives for an earlier claim is left to expire. */
  reset(): void {
    this.resets++;
    this.unansweredSince = undefined;
    this.blocked = null;
  }

  /** Lets another replica become the single active consumer. If this fails, one does so a lease's time later. */
  async resign(): Promise<void> {
    if (this.consumer === undefined) return;
    const resigned = this.context.store.resign(this.queue, this.consumer).catch(() => undefined);
    await withTimeout(RESIGN_TIMEOUT_MS, resigned, () => undefined);
  }

  private async claimAndPassOn(request: Partial<ClaimRequest>, receive: Receive): Promise<Claimed> {
    const { resets, queue, consumer } = this;
    const sentAt = performance.now();
    this.awaitAnswer();
    const result = await claimFrom(this.context, queue, { consumer, ...request });
    const tookMs = performance.now() - sentAt;
    this.unansweredSince = undefined;
    this.lastPollAt = new Date();
    this.blocked = result.blocked;
    if (result.token === null || resets !== this.resets) return { ...result, tookMs, lease: undefined };
    const lease = new Lease(queue, result.token, result.messages, result.now, sentAt, request.only !== undefined);
    await receive(lease, result);
    return { ...result, tookMs, lease };
  }
}
