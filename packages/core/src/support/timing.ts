/** The longest delay that `setTimeout` supports. With a longer one, it fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Lets one loop sleep until `ring` is called. If that happens while the loop is awake, its next sleep ends at once, so
 * no wake-up is lost.
 */
export class Alarm {
  private rung = false;
  private wake: (() => void) | undefined;

  readonly ring = (): void => {
    this.rung = true;
    this.wake?.();
  };

  /** Resolves when `ring` is called, or after `ms`. */
  async sleep(ms = Infinity): Promise<void> {
    if (!this.rung) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        if (ms !== Infinity) timer = setTimeout(resolve, Math.min(Math.max(Math.ceil(ms), 0), MAX_TIMER_MS));
      });
      clearTimeout(timer);
      this.wake = undefined;
    }
    this.rung = false;
  }
}

/** Waits up to `ms` for `work`. After that it returns or throws what `late` does. The work itself is not stopped. */
export function withTimeout<Result, Late>(ms: number, work: Promise<Result>, late: () => Late): Promise<Result | Late> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(Promise.resolve().then(late)), Math.min(Math.max(ms, 0), MAX_TIMER_MS));
    void work.then(resolve, reject).then(() => clearTimeout(timer));
  });
}

/** Exponential backoff: `min(base × 2^count, max)`. The result has the same unit as `base` and `max`. */
export function exponentialBackoff(base: number, max: number, count: number): number {
  return Math.min(base * 2 ** Math.min(count, 100), max);
}

/** How long to wait before trying a server again after this many failures in a row (1 or more). */
export function reconnectDelayMs(failures: number): number {
  // Jitter keeps replicas from all reconnecting at the same moment.
  return exponentialBackoff(100, 5000, failures - 1) * (1 - Math.random() / 4);
}
