import { inBackground, inCleanContext } from './async-context.js';
import { Alarm, reconnectDelayMs } from './timing.js';

export interface LoopOptions {
  /** One turn. Resolves to the time to sleep before the next: 0 for none, Infinity until woken. */
  step(stopped: AbortSignal): Promise<number>;
  /** A turn failed, for the given time in a row. The next follows after a backoff that `wake` does not shorten. */
  onError(error: unknown, failures: number): void;
}

/**
 * The shape of every background task: start, wake, stop. A failing turn never ends it. It keeps nothing of the async
 * context of whoever started it, and tracers do not record its turns.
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

  /** Resolves once the turn in progress has ended. */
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
