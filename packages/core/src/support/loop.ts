import { inBackground, inCleanContext } from './async-context.js';
import { Alarm, reconnectDelayMs } from './timing.js';

export interface LoopOptions {
  /** Runs one step. Resolves to the time to sleep before the next: 0 for no sleep, or Infinity to sleep until woken. */
  step(stopped: AbortSignal): Promise<number>;
  /**
   * Called when a step fails, with the number of failures in a row. The next step follows after a backoff that `wake`
   * does not shorten.
   */
  onError(error: unknown, failures: number): void;
}

/**
 * Runs a background task as a series of steps, and can be started, woken and stopped. A failed step never ends the
 * loop. Steps do not inherit the async context of the code that started the loop, and tracers do not record them.
 */
export class Loop {
  private current: { readonly stop: AbortController; readonly alarm: Alarm; ended?: Promise<void> } | undefined;

  constructor(private readonly options: LoopOptions) {}

  get running(): boolean {
    return this.current !== undefined;
  }

  start(): void {
    if (this.current) return;
    const [stop, alarm] = [new AbortController(), new Alarm()];
    this.current = { stop, alarm };
    this.current.ended = inCleanContext(() => this.run(stop.signal, alarm));
  }

  readonly wake = (): void => {
    this.current?.alarm.ring();
  };

  /** Stops the loop, and resolves once the step in progress has ended. */
  async stop(): Promise<void> {
    const { current } = this;
    this.current = undefined;
    current?.stop.abort();
    current?.alarm.ring();
    await current?.ended;
  }

  private async run(signal: AbortSignal, alarm: Alarm): Promise<void> {
    const stopped = (): boolean => signal.aborted;
    let failures = 0;
    while (!stopped()) {
      try {
        const sleepMs = await inBackground(() => this.options.step(signal));
        failures = 0;
        if (sleepMs > 0 && !stopped()) await alarm.sleep(sleepMs);
      } catch (error) {
        if (stopped()) return;
        this.options.onError(error, ++failures);
        const until = performance.now() + reconnectDelayMs(failures);
        while (!stopped() && performance.now() < until) await alarm.sleep(until - performance.now());
      }
    }
  }
}
