import { createProcedure, type Procedure } from '../001/procedure.js';
import { change } from './change.js';
import { collapse } from './collapse.js';
import { drawSeq, keepHistory, remove } from './remove.js';

export const NEW_PROCEDURES: readonly Procedure[] = [drawSeq, keepHistory];

/** MariaDB replaces a procedure in one step. On MySQL, a call that falls between the two statements fails. */
function replaceProcedure(t: string, procedure: Procedure): string[] {
  const [drop = '', create = ''] = createProcedure(t, procedure);
  return [`/*!80000 ${drop} */`, create.replace('create', 'create /*M! or replace */')];
}

/** Schema version 2. A procedure here takes the place of its namesake in version 1, and keeps its parameters. */
export const version2 = (t: string): string[] =>
  [...NEW_PROCEDURES, remove, collapse, change].flatMap((procedure) => replaceProcedure(t, procedure));
