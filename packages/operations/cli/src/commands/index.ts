import type { DefineCommand } from '../cli.js';
import { erase } from './amend-and-erase.js';
import { audit } from './audit.js';
import { deadLetters } from './dead-letters.js';
import { doctor, heldKeys } from './diagnostics.js';
import { dryRun } from './dry-run.js';
import { preview, replay } from './messages.js';
import { search } from './search.js';
import { pause, resume } from './pause.js';
import { asyncapi, relay, validateConfig } from './relay.js';
import { migrate, sql } from './schema.js';
import { status } from './status.js';
import { story } from './story.js';
import { sweep } from './sweep.js';
import { cancel, list, runNow } from './waiting.js';

/**
 * Every command, in the order that `--help` shows.
 *
 * To add one, export a `DefineCommand` from a file in this folder and list it here; `preview` in messages.ts is a short
 * example. A command parses flags and prints. The work itself belongs in the admin package, where the dashboard and
 * users' code can call it too.
 */
export const COMMANDS: readonly DefineCommand[] = [
  status,
  doctor,
  heldKeys,
  list,
  deadLetters,
  search,
  story,
  preview,
  replay,
  runNow,
  cancel,
  pause,
  resume,
  erase,
  audit,
  sweep,
  migrate,
  sql,
  relay,
  validateConfig,
  dryRun,
  asyncapi,
];
