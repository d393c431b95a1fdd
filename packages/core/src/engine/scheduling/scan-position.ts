/** What rescans cost beyond other claims takes at most this share of the time, but are never further apart than this. */
const RESCAN_SHARE = 1 / 20;
const LONGEST_GAP_MS = 1000;
/** Under a backlog, what a rescan finds would only have waited in line, and its cost holds up every replica. */
const BACKLOG_RESCAN_SHARE = 1 / 100;
const LONGEST_BACKLOG_GAP_MS = 5000;
/** While the queue is being kept empty, a scan begins where the scans had got to between one and two such times ago. */
const TRAIL_MS = 100;

/**
 * Where the last claim stopped, so that the next need not walk over the deleted rows that an old snapshot keeps. It
 * is only a hint: transactions commit out of order, so the start is scanned again as often as that is cheap. Most commit
 * only a little late. So unless there is a backlog, each claim also goes over the last moments again.
 */
export class ScanPosition {
  private position = 0;
  /** Two earlier positions, and when the newer was taken. */
  private trail = { older: 0, newer: 0, takenAt: 0 };
  private furthest = 0;
  private ceiling = Infinity;
  private rescanAt = 0;
  private backlogRescanAt = 0;
  private backlog = false;
  private usualMs = 0;

  /** The time until a rescan, after a claim that may have missed something. */
  get rescanInMs(): number {
    return Math.max((this.backlog ? this.backlogRescanAt : this.rescanAt) - performance.now(), 0);
  }

  /** Whether a backlog is being worked off, and the scan is back where it was before any rewind or rescan. */
  get caughtUp(): boolean {
    return this.backlog && this.position >= this.furthest;
  }

  /** Starts a claim, and returns its `after`. A rescan leaves that out. */
  begin(): number {
    this.ceiling = Infinity;
    return Math.min(this.position, this.trail.older);
  }

  /** Ends a claim. Without `reached`, the position stays where it was. */
  end(after: number | undefined, reached: number | undefined, tookMs: number, more: boolean): void {
    const position = reached ?? this.position;
    this.backlog = more;
    this.position = Math.min(position, this.ceiling);
    this.furthest = Math.max(this.furthest, position);
    const now = performance.now();
    if (now - this.trail.takenAt >= TRAIL_MS) this.extendTrail();
    if (after !== undefined) {
      this.usualMs = tookMs;
      return;
    }
    this.backlogRescanAt = now + Math.min(tookMs / BACKLOG_RESCAN_SHARE, LONGEST_BACKLOG_GAP_MS);
    this.rescanAt = now + Math.min((tookMs - this.usualMs) / RESCAN_SHARE, LONGEST_GAP_MS);
    // So that one slow claim does not make every later rescan look free.
    this.usualMs *= 0.9;
  }

  /** Makes the next claim begin where the last one stopped. */
  dropTrail(): void {
    this.extendTrail();
    this.trail.older = this.trail.newer;
  }

  /** Makes a rescan due at once. */
  rescanSoon(): void {
    this.rescanAt = this.backlogRescanAt = 0;
  }

  /** This `seq` has become claimable, perhaps while a claim was under way. */
  rewind(seq: number): void {
    this.furthest = Math.max(this.furthest, seq);
    this.ceiling = Math.min(this.ceiling, seq - 1);
    this.position = Math.min(this.position, seq - 1);
  }

  /** The trail never goes back, or one rewind would make many claims long. */
  private extendTrail(): void {
    const { newer } = this.trail;
    this.trail = { older: newer, newer: Math.max(newer, this.position), takenAt: performance.now() };
  }
}
