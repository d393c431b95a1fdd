import type { Logger } from '../../../core/src/index.js';
import { errorLine, type LoopOptions } from '../../../core/src/internal.js';

/**
 * Makes a loop's error handler. It logs the 1st, 2nd, 4th, 8th and so on of consecutive failures, and any failure with
 * a new cause, so that a long outage stays visible without flooding the log.
 */
export function warnOfFailures(logger: Logger, problem: string): LoopOptions['onError'] {
  let previous: string | undefined;
  return (error, failures) => {
    const cause = errorLine(error);
    if (cause !== previous || Number.isInteger(Math.log2(failures))) logger.warn(`${problem}: ${cause}`);
    previous = cause;
  };
}
