/** The longest wait that `setTimeout` honours; it runs a longer one at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Lets one loop sleep until it is rung. A ring while the loop is busy ends its next sleep, so none is lost. */
export class Alarm {
  private rung = false;
  private wake: (() => void) | undefined;

  readonly ring = (): void => {
    this.rung = true;
    this.wake?.();
  };

  /** Resolves when rung, or after `ms`. */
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

/** Settles as `work` does, or after `ms` with what `late` returns or throws. The work itself is not stopped. */
export function within<Result, Late>(ms: number, work: Promise<Result>, late: () => Late): Promise<Result | Late> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(Promise.resolve().then(late)), Math.min(Math.max(ms, 0), MAX_TIMER_MS));
    void work.then(resolve, reject).then(() => clearTimeout(timer));
  });
}

/** `min(base × 2^count, max)`, in whatever unit the two share. */
export function doubling(base: number, max: number, count: number): number {
  return Math.min(base * 2 ** Math.min(count, 100), max);
}

/** The wait before reaching again for a server that has failed this many times in a row (from 1). */
export function reconnectDelayMs(failures: number): number {
  // Jitter keeps replicas from all returning at the same moment.
  return doubling(100, 5000, failures - 1) * (1 - Math.random() / 4);
}
