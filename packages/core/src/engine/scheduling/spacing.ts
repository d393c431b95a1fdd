/** If this many waits in a row have gathered nothing, no step waits for this long. */
const POINTLESS_WAITS = 8;
const OFF_MS = 1000;

/**
 * Keeps steps that come in quick succession some time apart, so that each does the work of several. A trip to the store
 * costs about the same for one message as for twenty. After a quiet spell, the first few steps do not wait.
 */
export class Spacing {
  /** When the next step would be due if every step so far had waited its turn. */
  private evenTurnAt = 0;
  private pointlessWaits = 0;
  private offUntil = 0;

  /** After a quiet spell, steps may skip their gaps until those add up to `creditMs`. */
  constructor(private readonly creditMs: number) {}

  /** The earliest time for the next step. */
  get nextAt(): number {
    return this.evenTurnAt - this.creditMs;
  }

  /**
   * Takes note of a step, and of the gap to leave after it. `gathered` says that it did the work of several. In a chain of messages it never does, because
   * each is written only when the last has been delivered.
   */
  stepped(at: number, gapMs: number, gathered: boolean): void {
    if (at < this.offUntil) return;
    // A step that could not wait is not made up for later.
    this.evenTurnAt = Math.min(Math.max(this.evenTurnAt, at), at + this.creditMs) + gapMs;
    this.pointlessWaits = gathered || this.nextAt <= at ? 0 : this.pointlessWaits + 1;
    if (this.pointlessWaits < POINTLESS_WAITS) return;
    this.evenTurnAt = this.pointlessWaits = 0;
    this.offUntil = at + OFF_MS;
  }
}
