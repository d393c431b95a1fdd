import type { BoxStats } from '../../../core/src/index.js';
import { withTimeout, type WatchedBox } from '../../../core/src/internal.js';

export interface ScrapeLimits {
  readonly cap: number;
  readonly timeoutMs: number;
}

export interface StoreReading extends BoxStats {
  readonly paused: readonly string[];
}

/** Reads a box's counts for scrapes. Scrapes share a running read, so reads do not pile up while the store hangs. */
export class StoreReader {
  private pendingRead: Promise<StoreReading | undefined> | undefined;

  constructor(
    readonly box: WatchedBox,
    private readonly limits: ScrapeLimits,
  ) {}

  /** Resolves to undefined if the store fails or does not answer within `timeoutMs`. */
  read(): Promise<StoreReading | undefined> {
    this.pendingRead ??= this.query().finally(() => (this.pendingRead = undefined));
    return withTimeout(this.limits.timeoutMs, this.pendingRead, () => undefined);
  }

  private async query(): Promise<StoreReading | undefined> {
    try {
      // One after the other, so that a scrape uses only one connection of the app's pool.
      return { ...(await this.box.stats({ cap: this.limits.cap })), paused: await this.box.paused() };
    } catch {
      return undefined;
    }
  }
}
