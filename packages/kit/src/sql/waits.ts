import { StoreUnavailableError } from '../../../core/src/index.js';
import { errorLine, ignore, inCleanContext, withTimeout } from '../../../core/src/internal.js';

/**
 * Returns a connection to the app's pool. A pool starts the next waiting query in the async context of the code that
 * releases. Our background work is not traced, so that context is left first, or the app's query would get no span.
 */
export const releaseToPool = (held: { release(): unknown }): unknown => inCleanContext(() => held.release());

type Explain = (error: unknown) => unknown;

/** Timeouts and outage errors for one kind of server. Only a timeout can detect a connection that drops its traffic. */
export interface Waits {
  /** Wraps an error as an outage, unless it is one already. */
  readonly unavailable: (cause: unknown) => StoreUnavailableError;
  /** The outage error for a wait that has timed out. */
  readonly timedOut: (ms: number) => StoreUnavailableError;
  /** Waits up to `ms` for the server's answer, and translates an error with `explain`. */
  readonly awaitAnswer: <Result>(ms: number, work: Promise<Result>, explain?: Explain) => Promise<Result>;
  /** Waits up to `ms` for a pooled connection. One that arrives after the timeout is returned to the pool. */
  readonly awaitConnection: <Held extends { release(): unknown }>(ms: number, pending: Promise<Held>) => Promise<Held>;
}

/** Creates the `Waits` for a server. `server` names it in errors, and `translate` turns driver errors into ours. */
export function waitsFor(server: string, translate: Explain): Waits {
  const unavailable: Waits['unavailable'] = (cause) =>
    cause instanceof StoreUnavailableError
      ? cause
      : new StoreUnavailableError(`${server} is unavailable: ${errorLine(cause)}`, { cause });

  const timedOut: Waits['timedOut'] = (ms) =>
    new StoreUnavailableError(`${server} gave no answer, or the pool no connection, within ${ms} ms.`);

  const awaitAnswer: Waits['awaitAnswer'] = (ms, work, explain = translate) => {
    const translated = work.catch((error: unknown) => {
      throw explain(error);
    });
    return withTimeout(ms, translated, () => {
      throw timedOut(ms);
    });
  };

  const awaitConnection: Waits['awaitConnection'] = (ms, pending) =>
    awaitAnswer(ms, pending).catch((error: unknown) => {
      pending.then(releaseToPool).catch(ignore);
      throw unavailable(error);
    });

  return { unavailable, timedOut, awaitAnswer, awaitConnection };
}
