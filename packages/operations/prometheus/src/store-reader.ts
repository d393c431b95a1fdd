import type { BoxStats } from '../../../core/src/index.js';
import { within, type WatchedBox } from '../../../core/src/internal.js';

export interface ScrapeLimits {
  readonly cap: number;
  readonly timeoutMs: number;
}

export interface StoreReading extends BoxStats {
  readonly paused: readonly string[];
}

/** Asks a box's store on behalf of scrapes. One question at a time is open, so none pile up while the store hangs. */
export class StoreReader {
  private asking: Promise<StoreReading | undefined> | undefined;

  constructor(
    readonly box: WatchedBox,
    private readonly limits: ScrapeLimits,
  ) {}

  /** Resolves to nothing if the store fails or is late. */
  read(): Promise<StoreReading | undefined> {
    this.asking ??= this.ask().finally(() => (this.asking = undefined));
    return within(this.limits.timeoutMs, this.asking, () => undefined);
  }

  private async ask(): Promise<StoreReading | undefined> {
    try {
      // In turn, so that a scrape takes one connection from the app's pool.
      return { ...(await this.box.stats({ cap: this.limits.cap })), paused: await this.box.paused() };
    } catch {
      return undefined;
    }
  }
}
