const FRUITLESS_LEASES = 3;
const PAUSE_MS = 25;

/**
 * Slows down claiming while every lease is given back whole. The planner avoids claiming what cannot start, but if it and
 * the store ever disagree, that must not become a busy loop.
 */
export class Brake {
  private fruitless = 0;
  private until = 0;

  get waitMs(): number {
    return this.until - performance.now();
  }

  leaseEnded(hadOutcome: boolean): void {
    this.fruitless = hadOutcome ? 0 : this.fruitless + 1;
    if (this.fruitless >= FRUITLESS_LEASES) this.until = performance.now() + PAUSE_MS;
  }
}
