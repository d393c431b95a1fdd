import type { Command } from 'commander';
import type { Cli } from './cli.js';
import { CommandError, EXIT } from './exit.js';

/** A change of more messages than this takes several batches in the store, so its progress is shown. */
export const PROGRESS_THRESHOLD = 1000;

export interface SafeguardFlags {
  readonly dryRun?: boolean;
  readonly yes?: boolean;
}

/** Adds `--dry-run` and `--yes` to a command that changes or deletes messages. */
export const withSafeguards = (command: Command): Command =>
  command.option('--dry-run', 'count, and change nothing').option('-y, --yes', 'do not ask');

/**
 * Runs work with a signal that SIGINT and SIGTERM abort. The work then stops between two batches, and the command can
 * still report how much it did.
 */
export async function interruptible(cli: Cli, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const stop = new AbortController();
  const interrupt = (): void => {
    if (!stop.signal.aborted) cli.terminal.note('Interrupted. Stopping after the batch under way.');
    cli.exitCode = EXIT.interrupted;
    stop.abort();
  };
  // Under npx one Ctrl-C can come twice: from the terminal, and passed on by npm.
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  await work(stop.signal).finally(() => process.off('SIGINT', interrupt).off('SIGTERM', interrupt));
}

/** Asks the user to confirm, and throws unless the answer is yes. */
export async function confirm({ terminal }: Cli, what: string): Promise<void> {
  if (!terminal.interactive) {
    throw new CommandError(EXIT.usage, `${what}? There is no terminal to ask on, so give --yes. Nothing was changed.`);
  }
  if (!(await terminal.confirm(`${what}?`))) throw new CommandError(EXIT.failed, 'Nothing was changed.');
}
