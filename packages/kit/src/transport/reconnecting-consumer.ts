import type { Consumer, ConsumerContext } from '../../../core/src/index.js';
import { errorLine, guardLogger, inCleanContext, Loop, reconnectDelayMs, within } from '../../../core/src/internal.js';
import { warnOfFailures } from './warn-of-failures.js';

/** Receives for as long as one connection lasts. */
export interface Subscription {
  readonly isLive: boolean;
  /** Resolves to why it ended. */
  readonly ended: Promise<Error>;
  open(): Promise<void>;
  /** Takes no more deliveries, and resolves once the inbox write in progress has ended. */
  drain(): Promise<void>;
  /** Ends within a bounded time, also while `open` runs. */
  close(): Promise<void>;
}

export interface SubscriptionPlan {
  /** Starts each log line. */
  readonly label: string;
  readonly timeoutMs: number;
  subscribe(inbox: ConsumerContext): Subscription;
}

const NOT_RECEIVING = 'Not receiving; will reconnect';
const DRAIN_TIMEOUT_MS = 5000;
/** A subscription that ends sooner counts as another failure in a row, so that flapping backs off. */
const STABLE_AFTER_MS = 5000;

/** A consumer that runs one subscription after another, with backoff, until it is stopped. */
export abstract class ReconnectingConsumer implements Consumer {
  // Private in the language's sense, so that printing a consumer does not print its password.
  readonly #plan: SubscriptionPlan;
  #loop: Loop | undefined;
  #subscription: Subscription | undefined;
  #stopping: Promise<unknown> = Promise.resolve();

  /** @internal */
  protected constructor(plan: SubscriptionPlan) {
    this.#plan = plan;
  }

  /** Called by the inbox. It connects in the background. */
  start(context: ConsumerContext): void {
    if (this.#loop) return;
    const logger = guardLogger(context.logger, this.#plan.label);
    // Tracers do not record a consumer's loops, but a write to the inbox belongs in its messages' traces.
    const inbox: ConsumerContext = { receive: (messages) => inCleanContext(() => context.receive(messages)), logger };
    this.#loop = new Loop({
      step: (stopped) => this.#consume(inbox, stopped),
      onError: warnOfFailures(logger, NOT_RECEIVING),
    });
    this.#loop.start();
  }

  /** Waits up to 5 s for the inbox write in progress. The broker keeps what is not acknowledged. */
  async stop(): Promise<void> {
    this.#stopping = Promise.all([this.#stopping, this.#loop?.stop()]).then(() => undefined);
    this.#loop = undefined;
    await this.#stopping;
  }

  /** Also true for a replica that stands by while another is the active consumer. */
  isConnected(): boolean {
    return this.#subscription?.isLive ?? false;
  }

  async #consume(inbox: ConsumerContext, signal: AbortSignal): Promise<number> {
    let onStop = (): void => undefined;
    const stopped = new Promise<undefined>((resolve) => {
      onStop = (): void => {
        resolve(undefined);
      };
    });
    const subscription = this.#plan.subscribe(inbox);
    this.#subscription = subscription;
    signal.addEventListener('abort', onStop);
    try {
      await Promise.race([subscription.open(), stopped]);
      if (signal.aborted) return 0;
      inbox.logger.log('Receiving.');
      const since = performance.now();
      const failure = await Promise.race([subscription.ended, stopped]);
      if (!failure) return 0;
      if (performance.now() - since < STABLE_AFTER_MS) throw failure;
      inbox.logger.warn(`${NOT_RECEIVING}: ${errorLine(failure)}`);
      return reconnectDelayMs(1);
    } finally {
      // The next subscription must not write while this one still does. Only a stop cuts the wait short.
      const drained = subscription.drain();
      await Promise.race([drained, stopped]);
      await within(Math.min(DRAIN_TIMEOUT_MS, this.#plan.timeoutMs), drained, () => undefined);
      await subscription.close();
      signal.removeEventListener('abort', onStop);
    }
  }
}
