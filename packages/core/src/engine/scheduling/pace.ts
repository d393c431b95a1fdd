/** A call that takes longer than this is slow. */
export const SLOW_MS = 250;
/** A replica claims what it expects to start within this time. */
const SOON_MS = 200;
/** How much one call changes the average. */
const WEIGHT = 0.1;

/** Measures how long a recipient's calls take, and says from that how much work is worth claiming ahead. */
export class Pace {
  private callMs: number | undefined;
  /** Claimed messages had to be given back, and no call has ended since. */
  private stalled = false;

  private get isSlow(): boolean {
    return (this.callMs ?? 0) > SLOW_MS;
  }

  get isQuick(): boolean {
    return this.callMs !== undefined && !this.isSlow;
  }

  callEnded(tookMs: number): void {
    // One call that hung should not make the next hundred look slow.
    const ms = Math.min(tookMs, SLOW_MS * 4);
    this.callMs = this.callMs === undefined ? ms : this.callMs + (ms - this.callMs) * WEIGHT;
    this.stalled = false;
  }

  gaveBack(): void {
    this.stalled = true;
  }

  /** How many calls one slot will start soon, besides the one that it has. It is undefined until that is known. */
  get callsAhead(): number | undefined {
    if (this.stalled || this.isSlow) return 0;
    return this.callMs === undefined ? undefined : SOON_MS / Math.max(this.callMs, 0.001);
  }
}
