// Who is running a command. Every command that changes a box records this in the box's audit log.
import { hostname, userInfo } from 'node:os';
import type { Command } from 'commander';
import type { ChangedBy } from '../../../core/src/index.js';
import { nonEmpty } from '../../relay/src/internal.js';
import type { Cli } from './cli.js';
import { once } from './flags.js';

export type AuthorFlags = ChangedBy;

/** Adds `--actor` and `--reason` to a command that changes a box. */
export const withAuthor = (command: Command): Command =>
  command
    .option('--actor <name>', 'who to record; otherwise EVENT_FORGE_ACTOR, or your user and host', once)
    .option('--reason <text>', 'why, for the audit log', once);

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // In a container, the user may have a number and no name.
    return `uid ${process.getuid?.() ?? 'unknown'}`;
  }
}

export function authorOf({ env }: Cli, { actor, reason }: AuthorFlags): ChangedBy {
  return { actor: actor ?? nonEmpty(env.EVENT_FORGE_ACTOR) ?? `${userName()}@${hostname()}`, reason };
}
