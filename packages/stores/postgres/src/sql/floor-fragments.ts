// Pieces of SQL by which a scan begins at its floor. functions/floors.ts explains floors, and sets them. The note in
// fragments.ts applies here too.
import { inQueue } from './fragments.js';

/** Identifies the present run of `seq` values, as JSON. Restarting the sequence, or restoring it, gives it a new file. */
export const sequenceRun = (s: string): string => `to_jsonb(pg_relation_filenode('${s}.messages_seq_seq')::bigint)`;

/** The queue's floors, as JSON. It is null for almost every queue, and for floors from before the sequence's restart. */
export const queueFloors = (s: string): string => `(
  select case when f.floors->'horizon'->'run' = ${sequenceRun(s)} then f.floors end
  from ${s}.scan_floors f where ${inQueue('f')} order by f.noted_at desc limit 1)`;

/** How many entries of deleted rows this transaction has read in some indexes of the messages. */
export const deadEntriesRead = (s: string, ...indexes: string[]): string =>
  indexes
    .map((index) => `'${s}.messages_${index}'::regclass`)
    .map((index) => `(pg_stat_get_xact_tuples_returned(${index}) - pg_stat_get_xact_tuples_fetched(${index}))`)
    .join(' + ');

/** The floor of the messages in a state that is ordered by due time. */
export const dueFloor = (state: string): string => `coalesce((v_floors->>'${state}')::timestamptz, '-infinity')`;

/** The floor of the messages that have yet to be collapsed. */
export const COLLAPSING_FLOOR = `coalesce((v_floors->'collapsing')::bigint, 0)`;

/** When the queue's next message in this state falls due, from a floor on. */
export const nextDue = (s: string, state: string, floor: string): string => `(
  select m.due_at from ${s}.messages m where ${inQueue('m')} and m.state = '${state}' and m.due_at >= ${floor}
  order by m.due_at limit 1)`;

/** The queue's messages past a floor that have yet to be collapsed, first to last, as `m`. */
export const collapsingMessages = (s: string, floor: string): string =>
  `${s}.messages m where m.collapsing and ${inQueue('m')} and m.seq > ${floor} order by m.box, m.destination, m.seq`;

/** The floors of a queue's ranks before any has been raised. Rank 0 has none, since it has the scan position. */
const NO_RANK_FLOORS = `'[[32767, 1, 0], [0, 0, null], [-1, -32768, 0]]'::jsonb`;

/** A list of ranges of ranks, highest first, as `r`. A scan of a range skips the messages up to its `after`. */
export const rankRanges = (list: string, position: string): string => `(
  select (given->0)::integer as high, (given->1)::integer as low, coalesce((given->>2)::bigint, ${position}) as after
  from jsonb_array_elements(coalesce(${list}, ${NO_RANK_FLOORS})) given) r`;

/** The ranges in which a claim reads. The function needs the parameters `args` and `p_after`. */
export const CLAIMED_RANGES = rankRanges("args->'rankFloors'", 'p_after');

/** Whether the message `m` is in the range `r`. Even one rank is written as a range, as `messagesOfKey` explains. */
export const IN_RANK_RANGE = 'm.rank between r.low and r.high and m.seq > r.after';

/** Whether the message `k` is past the floor of its key. `keyFloor` in functions/floors.ts explains `known`. */
export const pastKeyFloor = (s: string, floors: string, hash: string, known = 'null'): string =>
  `k.seq > case when ${floors} ? 'keyFloorsUntil' then ${s}.key_floor(v_box, v_destination, ${hash}, ${known}) else 0 end`;
