import type { DefineCommand } from '../cli.js';
import { asyncapi } from './asyncapi.js';
import { deadLetters } from './dead-letters/index.js';
import { doctor } from './doctor.js';
import { dryRun } from './dry-run.js';
import { heldKeys } from './held-keys.js';
import { migrate } from './migrate.js';
import { pause, resume } from './pause.js';
import { preview } from './preview.js';
import { relay } from './relay.js';
import { replay } from './replay.js';
import { search } from './search.js';
import { sql } from './sql.js';
import { status } from './status.js';
import { sweep } from './sweep.js';
import { validateConfig } from './validate-config.js';

/** Every command, in the order of the help. */
export const COMMANDS: readonly DefineCommand[] = [
  status,
  doctor,
  heldKeys,
  deadLetters,
  search,
  preview,
  replay,
  pause,
  resume,
  sweep,
  migrate,
  sql,
  relay,
  validateConfig,
  dryRun,
  asyncapi,
];
