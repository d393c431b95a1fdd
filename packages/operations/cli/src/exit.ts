import { ConfigurationError, InvalidInputError, StoreUnavailableError } from '../../../core/src/index.js';
import { RedactedError } from '../../relay/src/internal.js';

/** What the command's exit codes mean. */
export const EXIT = { ok: 0, failed: 1, usage: 2, unavailable: 3, notFound: 4, interrupted: 130 } as const;

/** Ends a command with this message and exit code. */
export class CommandError extends Error {
  constructor(
    readonly exitCode: number,
    message: string,
  ) {
    super(message);
  }
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof CommandError) return error.exitCode;
  if (error instanceof RedactedError) return exitCodeOf(error.original);
  if (error instanceof StoreUnavailableError) return EXIT.unavailable;
  return error instanceof ConfigurationError || error instanceof InvalidInputError ? EXIT.usage : EXIT.failed;
}
