import { isGeneratorObject } from 'node:util/types';
import { catchError, defaultIfEmpty, defer, forkJoin, from, isObservable, map, mergeMap, of } from 'rxjs';
import type { Observable, ObservableInput } from 'rxjs';

/** Its `signal` is read only if there is something to unsubscribe from, because an attempt makes it on first use. */
interface Abortable {
  readonly signal: AbortSignal;
}

/** The key by which libraries recognise each other's Observables. A `subscribe` method alone may be a broker client's. */
const INTEROP_KEY = (Symbol as { readonly observable?: symbol }).observable ?? '@@observable';

const isObject = (value: unknown): value is Record<PropertyKey, unknown> => typeof value === 'object' && value !== null;

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  isObject(value) && 'then' in value && typeof value.then === 'function';

const isAnyObservable = (value: unknown): boolean =>
  isObject(value) && (INTEROP_KEY in value || ('subscribe' in value && isObservable(value)));

const isWork = (value: unknown): boolean => isThenable(value) || isAnyObservable(value) || isGeneratorObject(value);

/** `Promise.allSettled` takes an Observable for a plain value, and calls it fulfilled. */
const isFulfilledWithWork = (item: unknown): item is { readonly value: unknown } =>
  isObject(item) && 'status' in item && item.status === 'fulfilled' && isWork(item.value);

const isListOfWork = (value: unknown): value is unknown[] =>
  Array.isArray(value) && value.some((item) => isWork(item) || isFulfilledWithWork(item));

function generatorRefused(): TypeError {
  return new TypeError('A callback returned a generator, whose body has not run. Make it an ordinary async function.');
}

/** Runs whatever work a value stands for, and emits the results. */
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
 * Finishes the work that a user's callback has returned, and gives its result. A promise is awaited. An Observable,
 * which does nothing until it is subscribed to, is run until it completes or `abortable` aborts, and its last value is
 * the result. So are those that a promise gives, an Observable emits or an array holds. A generator is refused.
 *
 * Any other value is returned as it is, without a promise.
 */
export function runToEnd(returned: unknown, abortable?: Abortable): unknown {
  if (isThenable(returned)) return Promise.resolve(returned).then((value) => runToEnd(value, abortable));
  return isWork(returned) || isListOfWork(returned) ? lastResultOf(returned, abortable?.signal) : returned;
}

/** For a callback whose result goes back to the caller as it is, so that its last value cannot take its place. */
export function refuseUnstarted<Result>(result: Result, method: string): Result {
  if (isGeneratorObject(result)) throw generatorRefused();
  if (!isAnyObservable(result)) return result;
  throw new TypeError(
    `The function given to ${method}() returned an Observable, which would only run after ${method}() has ended. ` +
      'Return lastValueFrom(observable) instead.',
  );
}
