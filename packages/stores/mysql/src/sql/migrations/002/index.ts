import { replaceProcedure, type Procedure } from '../../procedure.js';
import * as today from '../../procedures/index.js';

/** A procedure that replaces an earlier one must keep its parameters, because the previous release still calls it. */
export const PROCEDURES_2: readonly Procedure[] = [
  today.drawSeq,
  today.keepHistory,
  today.remove,
  today.collapse,
  today.change,
];

/** Migration 2. `t` is the table prefix. */
export const version2 = (t: string): string[] => PROCEDURES_2.flatMap((procedure) => replaceProcedure(t, procedure));
