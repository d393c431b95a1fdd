import { MAX_TIMER_MS } from './timing.js';

/** Settles as `work` does, or after `ms` with what `late` returns or throws. The work itself is not stopped. */
export function within<Result, Late>(ms: number, work: Promise<Result>, late: () => Late): Promise<Result | Late> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(Promise.resolve().then(late)), Math.min(Math.max(ms, 0), MAX_TIMER_MS));
    void work.then(resolve, reject).then(() => clearTimeout(timer));
  });
}
