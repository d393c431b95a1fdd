import * as today from '../../functions/index.js';
import { tables } from './tables.js';

/** Makes a function's definition replace the one that an earlier migration created. */
const replacing =
  (definition: (s: string) => string) =>
  (s: string): string =>
    definition(s).replace(/^create (function|procedure)/m, 'create or replace $1');

const STATEMENTS = [
  tables,
  replacing(today.collapse),
  replacing(today.change),
  replacing(today.replayHistory),
  today.lastSeq,
  today.catchUpSequence,
  replacing(today.remove),
  replacing(today.heartbeat),
];

/** Migration 2. `s` is the quoted schema name. */
export const version2 = (s: string): string => STATEMENTS.map((statement) => statement(s)).join('');
