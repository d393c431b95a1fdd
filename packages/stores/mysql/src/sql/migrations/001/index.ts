import { claim, resign } from './claim.js';
import { helpers } from './helpers.js';
import { mark } from './mark.js';
import { change, collapseBox, paused, setPaused, sweep } from './operate.js';
import { countQueues, heartbeat, heldKeys, listBoxes, scanWindow } from './oversee.js';
import { createProcedure, type Procedure } from './procedure.js';
import { search } from './search.js';
import { merge, renew, settle } from './settle.js';
import { tables } from './tables.js';
import { reserved, write } from './write.js';

export const PROCEDURES: readonly Procedure[] = [
  ...helpers,
  ...[write, reserved, claim, resign, renew, settle, merge, mark],
  ...[collapseBox, change, setPaused, paused, sweep, search],
  ...[heartbeat, listBoxes, countQueues, scanWindow, heldKeys],
];

export const version1 = (t: string): string[] => [
  ...tables(t),
  ...PROCEDURES.flatMap((procedure) => createProcedure(t, procedure)),
];
