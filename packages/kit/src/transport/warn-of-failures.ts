import type { Logger } from '../../../core/src/index.js';
import { errorLine, type LoopOptions } from '../../../core/src/internal.js';

/** Logs failures 1, 2, 4, 8 and so on, and each change of cause: a long outage stays visible but fills no log. */
export function warnOfFailures(logger: Logger, problem: string): LoopOptions['onError'] {
  let previous: string | undefined;
  return (error, failures) => {
    const cause = errorLine(error);
    if (cause !== previous || Number.isInteger(Math.log2(failures))) logger.warn(`${problem}: ${cause}`);
    previous = cause;
  };
}
