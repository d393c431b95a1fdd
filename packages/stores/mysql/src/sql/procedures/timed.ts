import { inState, lower, NO_READ_AHEAD, startsRange } from '../fragments.js';

// Parts of the claim procedure, which find the timed messages that have become due and make them ready.
//
// Each timed state has a floor in the queue's row: the due time below which a claim last left it empty. A claim that
// resumes from a position looks only from there on, and so skips the deleted entries that an old snapshot keeps. Like
// the position, the floor is a hint. A message that commits after it is due may lie below it, and the next claim without
// a position finds that one. It holds its key in the meantime.

export const TIMED_STATES = ['scheduled', 'retrying'] as const;
type Timed = (typeof TIMED_STATES)[number];

/** The most messages of one state that a claim makes ready. */
const BATCH = 1000;

/** Whether this claim uses the state's floor. */
export const hasFloor = (state: Timed): string => `(p_after > 0 and v_${state}_floor > 0)`;

const fromFloor = (t: string, state: Timed): string => `${t}messages m force index (by_state)
  where ${startsRange('m.box_id', 'v_box')} and m.queue_id = v_queue and m.state = '${state}'
    and m.place >= if(${hasFloor(state)}, v_${state}_floor, 0) ${NO_READ_AHEAD}`;

/** Selects the `place` of the first message in a state. */
export const firstPlace = (t: string, state: string): string =>
  `(select m.place from ${inState(t, `'${state}'`)} ${NO_READ_AHEAD} order by m.place limit 1)`;

/** The same, from the state's floor if the claim uses that. */
export const firstFromFloor = (t: string, state: Timed): string => `if(${hasFloor(state)},
  (select m.place from ${fromFloor(t, state)} order by m.box_id, m.place limit 1), ${firstPlace(t, state)})`;

/** Makes one batch of the due messages in a state ready, and moves its floor past them. */
export const promote = (t: string, state: Timed): string => `
  if v_${state} <= v_due_by then
    select group_concat(d.seq), ${lower('v_lowest', 'min(d.seq)')}, v_more or count(*) = ${BATCH},
      if(count(*) = ${BATCH}, max(d.place), v_due_by + 1) into v_due, v_lowest, v_more, v_${state}_floor
    from (select m.seq, m.place from ${fromFloor(t, state)} and m.place <= v_due_by order by m.box_id, m.place limit ${BATCH}) d;
    call ${t}make_ready(v_box, v_queue, v_due);
    ${saveFloor(t, state, `v_${state}_floor`)}
  end if;`;

const saveFloor = (t: string, state: Timed, floor: string): string =>
  `update ${t}queues q force index (primary) set q.${state}_floor = ${floor} where q.queue_id = v_queue;`;

/**
 * On MariaDB, drops the floor of a state that is empty. There a range scan that finds nothing walks on over all the
 * deleted entries behind it, which may be those of another queue, while a lookup from the state's start ends with it.
 */
export const dropFloor = (t: string, state: Timed, wasRead = 'true'): string => `
  if v_${state} is null and v_${state}_floor > 0 and ${wasRead} and locate('MariaDB', version()) > 0 then
    ${saveFloor(t, state, '0')}
  end if;`;
