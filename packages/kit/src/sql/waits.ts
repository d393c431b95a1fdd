import { StoreUnavailableError } from '../../../core/src/index.js';
import { errorLine, inCleanContext, within } from '../../../core/src/internal.js';

export const ignore = (): void => undefined;

/**
 * Gives a connection back to the app's pool. A pool starts the next waiting query in the context of whoever releases,
 * and in that of our background work the app's query would get no span.
 */
export const giveBack = (held: { release(): unknown }): unknown => inCleanContext(() => held.release());

type Explain = (error: unknown) => unknown;

/** Bounded waits for one kind of server. A bound is the only way to notice a connection that swallows traffic. */
export interface Waits {
  readonly unavailable: (cause: unknown) => StoreUnavailableError;
  /** The error for a wait that ran out. */
  readonly silent: (ms: number) => StoreUnavailableError;
  readonly answered: <Result>(ms: number, work: Promise<Result>, explain?: Explain) => Promise<Result>;
  /** Waits for a pooled connection, and gives it back if it comes too late. */
  readonly checkedOut: <Held extends { release(): unknown }>(ms: number, pending: Promise<Held>) => Promise<Held>;
}

/** `translate` turns the driver's errors into ours. */
export function waitsFor(server: string, translate: Explain): Waits {
  const unavailable: Waits['unavailable'] = (cause) =>
    cause instanceof StoreUnavailableError
      ? cause
      : new StoreUnavailableError(`${server} is unavailable: ${errorLine(cause)}`, { cause });

  const silent: Waits['silent'] = (ms) =>
    new StoreUnavailableError(`${server} gave no answer, or the pool no connection, within ${ms} ms.`);

  const answered: Waits['answered'] = (ms, work, explain = translate) => {
    const translated = work.catch((error: unknown) => {
      throw explain(error);
    });
    return within(ms, translated, () => {
      throw silent(ms);
    });
  };

  const checkedOut: Waits['checkedOut'] = (ms, pending) =>
    answered(ms, pending).catch((error: unknown) => {
      pending.then(giveBack).catch(ignore);
      throw unavailable(error);
    });

  return { unavailable, silent, answered, checkedOut };
}
