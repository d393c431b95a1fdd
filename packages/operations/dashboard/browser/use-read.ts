import { useLayoutEffect, useState } from 'preact/hooks';
import type { Reads } from '../src/wire.js';
import { failureOf, queryString, readAged, type Answer, type Failure, type Query } from './api.js';
import { Observable, useValue } from './observable.js';

export interface Reading<Value> {
  /** The latest answer to this very question. Absent until the first has come. */
  readonly answer?: Value;
  /** When the store gave that answer, by this browser's clock. */
  readonly readAt?: number;
  /** Why the latest request failed, if it did. */
  readonly failure?: Failure;
}

export interface ReadOptions {
  /** Stops asking once there is an answer. */
  readonly once?: boolean;
  /** Keeps the read out of the page's heading, because the component shows a failure itself. */
  readonly quiet?: boolean;
}

/** The time between an answer and the next request. The server's settings replace it. */
export const refreshIntervalMs = new Observable(2000);

/** The reads that the page is drawn from, by which its heading says whether it is up to date. */
export const readings = new Observable<readonly Reading<unknown>[]>([]);

const refreshes = new Observable(0);

/** Repeats every read now, and drops the answers that are on their way. */
export const refresh = (): void => refreshes.set(refreshes.value + 1);

document.addEventListener('visibilitychange', () => {
  if (!document.hidden) refresh();
});

const NOTHING_YET: Reading<never> = {};

/**
 * Reads from the server, and again after each interval and each change. When the query changes, the old answer is gone
 * at once, so nothing that is drawn from it can stand under the new query. With a query of `null`, nothing is read.
 */
export function useRead<Name extends keyof Reads>(
  name: Name,
  query: Query | null = {},
  { once = false, quiet = false }: ReadOptions = {},
): Reading<Answer<Name>> {
  const question = query && name + queryString(query);
  const [latest, setLatest] = useState<Reading<Answer<Name>> & { question?: string | null }>({});
  const reading = latest.question === question ? latest : NOTHING_YET;
  const finished = once && reading.answer !== undefined;
  const round = useValue(refreshes);

  useLayoutEffect(() => {
    if (reading === NOTHING_YET) setLatest(NOTHING_YET);
    if (!query || finished) return undefined;
    let wanted = true;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const ask = async (): Promise<void> => {
      const outcome = await readAged(name, query).then(
        ({ answer, ageMs }) => ({ answer, readAt: once ? undefined : Date.now() - ageMs, failure: undefined }),
        (error: unknown) => ({ failure: failureOf(error) }),
      );
      if (!wanted) return;
      setLatest((earlier) => ({ ...(earlier.question === question && earlier), ...outcome, question }));
      // A hidden tab makes no requests.
      if (!document.hidden) timer = setTimeout(() => void ask(), refreshIntervalMs.value);
    };
    void ask();
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [question, round, finished]);

  useLayoutEffect(() => {
    if (quiet || reading === NOTHING_YET) return undefined;
    readings.set([...readings.value, reading]);
    return () => readings.set(readings.value.filter((one) => one !== reading));
  }, [reading, quiet]);

  return reading;
}
