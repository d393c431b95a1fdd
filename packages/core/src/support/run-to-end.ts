import { isGeneratorObject } from 'node:util/types';
import { catchError, defaultIfEmpty, defer, forkJoin, from, isObservable, map, mergeMap, of } from 'rxjs';
import type { Observable, ObservableInput } from 'rxjs';

/**
 * Something with an abort signal. The signal is read only if there is something to unsubscribe from, because an attempt
 * creates it on first use.
 */
interface Abortable {
  readonly signal: AbortSignal;
}

/**
 * The property by which libraries recognise each other's Observables. A `subscribe` method alone is not enough, because
 * a broker's client may have one.
 */
const INTEROP_KEY = (Symbol as { readonly observable?: symbol }).observable ?? '@@observable';

const isObject = (value: unknown): value is Record<PropertyKey, unknown> => typeof value === 'object' && value !== null;

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  isObject(value) && 'then' in value && typeof value.then === 'function';

const isAnyObservable = (value: unknown): boolean =>
  isObject(value) && (INTEROP_KEY in value || ('subscribe' in value && isObservable(value)));

const isWork = (value: unknown): boolean => isThenable(value) || isAnyObservable(value) || isGeneratorObject(value);

/**
 * Recognises a `Promise.allSettled` result whose value has yet to run, since an Observable counts as fulfilled there.
 */
const isFulfilledWithWork = (item: unknown): item is { readonly value: unknown } =>
  isObject(item) && 'status' in item && item.status === 'fulfilled' && isWork(item.value);

const isListOfWork = (value: unknown): value is unknown[] =>
  Array.isArray(value) && value.some((item) => isWork(item) || isFulfilledWithWork(item));

function generatorRefused(): TypeError {
  return new TypeError('A callback returned a generator, whose body has not run. Make it an ordinary async function.');
}

/** Runs the promises and Observables that a value is or contains, and emits their results. */
function resultsOf(value: unknown): Observable<unknown> {
  return defer(() => {
    if (isThenable(value)) return from(Promise.resolve(value)).pipe(mergeMap(resultsOf));
    if (isAnyObservable(value)) {
      return from(value as ObservableInput<unknown>).pipe(mergeMap(resultsOf), defaultIfEmpty(undefined));
    }
    if (isGeneratorObject(value)) throw generatorRefused();
    return isListOfWork(value) ? forkJoin(value.map(resultsOfItem)) : of(value);
  });
}

function resultsOfItem(item: unknown): Observable<unknown> {
  if (!isFulfilledWithWork(item)) return resultsOf(item);
  return resultsOf(item.value).pipe(
    map((value) => ({ status: 'fulfilled', value })),
    catchError((reason: unknown) => of({ status: 'rejected', reason })),
  );
}

async function lastResultOf(work: unknown, signal: AbortSignal | undefined): Promise<unknown> {
  signal?.throwIfAborted();
  let [last, abort]: [unknown, () => void] = [undefined, (): void => undefined];
  await new Promise<void>((complete, error) => {
    const subscription = resultsOf(work).subscribe({ next: (value) => (last = value), error, complete });
    abort = (): void => {
      subscription.unsubscribe();
      error(signal?.reason as Error);
    };
    // Subscribing may itself have caused the abort.
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
  }).finally(() => signal?.removeEventListener('abort', abort));
  return last;
}

/**
 * Finishes the work that a user's callback has returned, and returns its result.
 * - A promise is awaited.
 * - An Observable does nothing until it is subscribed to, so it is run until it completes or `abortable` aborts. Its
 *   last value is the result.
 * - Promises and Observables that are nested in a promise, an Observable or an array are finished in the same way.
 * - A generator is refused, because its body has not run.
 * - Any other value is returned as it is, without a promise.
 */
export function runToEnd(returned: unknown, abortable?: Abortable): unknown {
  if (isThenable(returned)) return Promise.resolve(returned).then((value) => runToEnd(value, abortable));
  return isWork(returned) || isListOfWork(returned) ? lastResultOf(returned, abortable?.signal) : returned;
}

/**
 * Throws if a callback returned an Observable or a generator, whose work has not started. It is used instead of
 * `runToEnd` where the result goes back to the caller, so an Observable cannot be replaced by its last value.
 */
export function refuseUnstartedWork<Result>(result: Result, method: string): Result {
  if (isGeneratorObject(result)) throw generatorRefused();
  if (!isAnyObservable(result)) return result;
  throw new TypeError(
    `The function given to ${method}() returned an Observable, which would only run after ${method}() has ended. ` +
      'Return lastValueFrom(observable) instead.',
  );
}
