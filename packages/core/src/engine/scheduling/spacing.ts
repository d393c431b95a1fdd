/**
 * Keeps steps that come in quick succession some time apart, so that each does the work of several. A trip to the store
 * costs about the same for one message as for twenty. After a quiet spell, the first few steps do not wait.
 */
export class Spacing {
  /** When the next step would be due if every step so far had waited its turn. */
  private evenTurnAt = 0;

  constructor(
    private readonly gapMs: number,
    /** How many steps may follow the first without waiting. */
    private readonly burst: number,
  ) {}

  /** The earliest time for the next step. */
  get nextAt(): number {
    return this.evenTurnAt - this.burst * this.gapMs;
  }

  stepped(at: number): void {
    // A step that could not wait is not made up for later.
    this.evenTurnAt = Math.min(Math.max(this.evenTurnAt, at), at + this.burst * this.gapMs) + this.gapMs;
  }
}
