import { AttemptTimeoutError } from '../../errors.js';

/** One call of user code. Once aborted, it is no longer waited for, whether or not that code heeds the signal. */
export class Attempt {
  private controller: AbortController | undefined;
  private timer: NodeJS.Timeout | undefined;
  private reason: Error | undefined;
  private reject: ((reason: Error) => void) | undefined;

  /** Made on first use: a signal costs more than the rest of a fast attempt. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.reason) this.controller.abort(this.reason);
    return this.controller.signal;
  }

  private get aborted(): boolean {
    return this.reason !== undefined;
  }

  abort(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    clearTimeout(this.timer);
    this.reject?.(reason);
    this.controller?.abort(reason);
  }

  run<Result>(timeoutMs: number, work: () => Result): Promise<Awaited<Result>> {
    return new Promise((resolve, reject) => {
      if (this.reason) throw this.reason;
      this.reject = reject;
      const result = work();
      // Work that is over already needs no timer.
      if (result === undefined) {
        resolve(result as Awaited<Result>);
        return;
      }
      // The work may itself have caused an abort.
      if (!this.aborted)
        this.timer = setTimeout(() => {
          this.abort(new AttemptTimeoutError(timeoutMs));
        }, timeoutMs);
      const ending =
        <Value>(settle: (value: Value) => void) =>
        (value: Value): void => {
          clearTimeout(this.timer);
          settle(value);
        };
      Promise.resolve(result).then(ending(resolve), ending(reject));
    });
  }
}
