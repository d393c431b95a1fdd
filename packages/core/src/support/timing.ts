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
