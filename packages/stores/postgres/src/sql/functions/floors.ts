// Floors let scans skip the deleted rows that an old snapshot keeps in the indexes. A floor is a place in an index
// before which the queue has no message. A queue gets floors only once a claim has walked over many deleted rows.
//
// The JSON in `scan_floors` has these fields, each only while it is needed:
// - `scheduled`, `retrying`: a due time. `collapsing`: a `seq`. `rankFloors`: a list of [high rank, low rank, `seq`].
//   These are hints. A message can turn up below one, so a claim without a scan position first finds them afresh.
// - `keyFloorsUntil`: the queue has rows in `key_floors`. Those are exact, because the order of a key depends on them.
// - `horizon`: see `advanceHorizon`. Its `run` says which run of the sequence all these numbers belong to.
//
// Any scan may ignore its floor, and claims do unless they have `useFloors`. Whoever changes one holds the queue's lock.
import {
  COLLAPSING_FLOOR,
  collapsingMessages,
  deadEntriesRead,
  dueFloor,
  IN_RANK_RANGE,
  nextDue,
  queueFloors,
  rankRanges,
  sequenceRun,
} from '../floor-fragments.js';
import { inQueue, messagesBySeq, messagesOfKey, PLANNER } from '../fragments.js';

/** How many deleted rows a scan has to meet for a floor to be worth keeping. A key's scan is made for every message. */
const WORTH_A_FLOOR = 20;
const WORTH_A_KEY_FLOOR = 3;

/** No range of ranks is split once a queue has this many. */
const MOST_RANGES = 40;

/** A queue's key floors are all removed after this long, so that they cannot pile up. Those still needed are found again. */
const KEY_FLOORS_LAST = "interval '5 minutes'";

/** Replaces the queue's floors. If only the horizon is left, the queue has none. */
export const saveFloors = (s: string): string => `
create function ${s}.save_floors(v_box text, v_destination text, p_floors jsonb) returns void
language plpgsql ${PLANNER} as $$
declare
  v_old ${s}.scan_floors;
begin
  select * into v_old from ${s}.scan_floors f where ${inQueue('f')} order by f.noted_at desc limit 1;
  if v_old.floors = p_floors then return; end if;
  delete from ${s}.scan_floors f where ${inQueue('f')} and f.noted_at = v_old.noted_at;
  if p_floors - 'horizon' <> '{}' then
    insert into ${s}.scan_floors
    values (v_box, v_destination, greatest(clock_timestamp(), v_old.noted_at + interval '1 microsecond'), p_floors);
  end if;
end $$;
`;

/**
 * Moves the horizon on if it can. Its `seq` is a number up to which every message has been committed or rolled back,
 * so no floor may be higher. `p_seen` is the number of any committed message.
 *
 * An INSERT locks the table and the sequence before it draws a number, and keeps both locks while its row can commit.
 * Other work takes only one of them: a claim the table's, and `pg_dump` the sequence's. So `drawn` becomes the horizon
 * once the `writers` that held both at the time are gone. A prepared transaction may be any of them.
 */
export const advanceHorizon = (s: string): string => `
create function ${s}.advance_horizon(p_horizon jsonb, p_seen bigint) returns jsonb
language plpgsql as $$
declare
  v_drawn bigint := greatest(p_seen, (p_horizon->'drawn')::bigint);
  v_writers text[];
begin
  v_writers := array(
    select case when l.pid is null then 'prepared' else l.virtualtransaction end from pg_catalog.pg_locks l
    where l.relation in ('${s}.messages'::regclass, '${s}.messages_seq_seq'::regclass) and l.mode = 'RowExclusiveLock'
      and l.database = (select d.oid from pg_catalog.pg_database d where d.datname = current_database())
    group by 1 having count(distinct l.relation) = 2);
  -- It stays where it is while one of the earlier writers, or any prepared transaction, is still there.
  if (p_horizon->'writers' || '"prepared"') ?| v_writers then return p_horizon; end if;
  return p_horizon || jsonb_build_object('drawn', v_drawn, 'writers', v_writers,
    'seq', case when v_writers = '{}' then v_drawn else coalesce((p_horizon->'drawn')::bigint, 0) end);
exception when insufficient_privilege then
  return p_horizon;
end $$;
`;

/**
 * The floor of a key: all of its messages have a higher `seq`. `p_known` is one of them, if the caller has one. A floor
 * above that can only mean that the sequence has been set back, and is ignored.
 */
export const keyFloor = (s: string): string => `
create function ${s}.key_floor(v_box text, v_destination text, p_hash bigint, p_known bigint) returns bigint
language plpgsql stable as $$
begin
  return coalesce((
    select f.seq from ${s}.key_floors f
    where ${inQueue('f')} and f.key_hash = p_hash and f.seq < coalesce(p_known, 9223372036854775807)
    order by f.seq desc limit 1), 0);
end $$;
`;

/** Raises the floors of those keys that have deleted rows at their start, and returns whether there were any. */
export const raiseKeyFloors = (s: string): string => `
create function ${s}.raise_key_floors(v_box text, v_destination text, p_keys bigint[], p_horizon bigint, p_in_use boolean)
returns boolean
language plpgsql ${PLANNER} as $$
declare
  v_hash bigint;
  v_old bigint;
  v_new bigint;
  v_dead bigint;
  v_needed boolean := false;
begin
  for v_hash in select distinct hash from unnest(p_keys) hash where hash is not null loop
    v_old := ${s}.key_floor(v_box, v_destination, v_hash, null);
    -- The floor could not rise, and it is known already that the queue needs some.
    continue when p_in_use and v_old >= p_horizon;
    v_dead := ${deadEntriesRead(s, 'by_key')};
    v_new := least(p_horizon, (select k.seq - 1 from ${messagesOfKey(s, 'v_hash', 'k.seq > v_old')} limit 1));
    continue when ${deadEntriesRead(s, 'by_key')} - v_dead < ${WORTH_A_KEY_FLOOR};
    v_needed := true;
    if v_new > v_old then insert into ${s}.key_floors values (v_box, v_destination, v_hash, v_new); end if;
  end loop;
  return v_needed;
end $$;
`;

/** The rank and `seq` of the first message in a state that is in the range `r`. */
const firstInRange = (s: string, state: string): string => `(
  select m.rank, m.seq from ${s}.messages m where ${inQueue('m')} and m.state = '${state}' and ${IN_RANK_RANGE}
  order by m.rank desc, m.seq limit 1)`;

/**
 * Returns the ranges of ranks with their floors raised. Each rank that has a message gets a range of its own, because
 * an index scan can jump to a `seq` only within one rank.
 */
export const raiseRankFloors = (s: string): string => `
create function ${s}.raise_rank_floors(v_box text, v_destination text, p_ranges jsonb, p_horizon bigint, p_afresh boolean)
returns jsonb
language plpgsql ${PLANNER} as $$
declare
  v_range record;
  v_rank integer;
  v_first bigint;
  v_low integer;
  v_after bigint;
  v_raised jsonb := '[]';
begin
  for v_range in select * from ${rankRanges('p_ranges', '0')} loop
    if v_range.high = 0 then
      v_raised := v_raised || '[[0, 0, null]]';
      continue;
    end if;
    if p_afresh then v_range.after := 0; end if;
    while v_range.high >= v_range.low loop
      select m.rank, m.seq into v_rank, v_first
      from (select v_range.high, v_range.low, v_range.after) r(high, low, after),
        lateral (${firstInRange(s, 'ready')} union all ${firstInRange(s, 'laned')}) m
      order by m.rank desc, m.seq limit 1;
      if v_rank is null then
        -- The rest of the range is empty.
        v_low := v_range.low;
        v_after := p_horizon;
      elsif v_range.low < v_range.high and greatest(jsonb_array_length(p_ranges), jsonb_array_length(v_raised)) >= ${MOST_RANGES} then
        -- It may not be split further. Its other ranks have not been looked at, so its floor stays as it is.
        v_low := v_range.low;
        v_after := 0;
      elsif v_rank < v_range.high then
        -- The ranks above the first message's are empty.
        v_low := v_rank + 1;
        v_after := p_horizon;
      else
        -- The first message's rank gets a range of its own.
        v_low := v_rank;
        v_after := least(v_first - 1, p_horizon);
      end if;
      v_raised := v_raised || jsonb_build_array(array[v_range.high, v_low, greatest(v_after, v_range.after)]);
      v_range.high := v_low - 1;
    end loop;
  end loop;
  return v_raised;
end $$;
`;

/** Lowers the floors of the ranks that these messages have, which have just become claimable again. */
export const lowerRankFloors = (s: string): string => `
create function ${s}.lower_rank_floors(v_box text, v_destination text, p_seqs bigint[]) returns void
language plpgsql ${PLANNER} as $$
declare
  v_floors jsonb := ${queueFloors(s)};
begin
  if v_floors->'rankFloors' is null then return; end if;
  perform ${s}.save_floors(v_box, v_destination, jsonb_set(v_floors, '{rankFloors}', (
    with claimable as materialized (select m.rank, m.seq from ${messagesBySeq(s, 'p_seqs', 'm.rank + 0 <> 0')})
    select jsonb_agg(array[r.high, r.low,
      least(r.after, (select min(c.seq) - 1 from claimable c where c.rank between r.low and r.high))])
    from ${rankRanges("v_floors->'rankFloors'", 'null')})));
end $$;
`;

/**
 * Sets one hint to `value`, which scans `index` from the old floor. The claim has just made that scan. So if this one
 * meets deleted rows too, the server could not drop their entries, which usually means an old snapshot.
 */
const raiseHint = (s: string, field: string, index: string, value: string): string => `
  v_dead := ${deadEntriesRead(s, index)};
  v_value := to_jsonb(${value});
  if v_floors ? '${field}' or ${deadEntriesRead(s, index)} - v_dead >= ${WORTH_A_FLOOR} then
    v_floors := v_floors || jsonb_build_object('${field}', v_value);
  end if;`;

/** A due time has no horizon. Staying behind the time when the floors last changed covers all but slow commits. */
const raiseDueFloor = (s: string, state: string): string =>
  raiseHint(
    s,
    state,
    'by_due_at',
    `least(${nextDue(s, state, dueFloor(state))}, coalesce(v_old.noted_at, '-infinity'))`,
  );

/**
 * Raises the queue's floors as far as they can go, and returns them, if it has any. `p_seqs` and `p_keys` are a claim's candidates.
 * With `p_afresh` the hints are found from the start of their indexes, which also ends those that are no longer needed.
 */
export const raiseFloors = (s: string): string => `
create function ${s}.raise_floors(v_box text, v_destination text, p_seqs bigint[], p_keys bigint[], p_afresh boolean)
returns jsonb
language plpgsql ${PLANNER} as $$
declare
  v_old ${s}.scan_floors;
  v_run jsonb := ${sequenceRun(s)};
  v_floors jsonb;
  v_horizon bigint;
  v_dead bigint;
  v_value jsonb;
begin
  select * into v_old from ${s}.scan_floors f where ${inQueue('f')} order by f.noted_at desc limit 1;
  if v_old.floors->'horizon'->'run' <> v_run then
    delete from ${s}.key_floors f where ${inQueue('f')};
    v_old := null;
  end if;
  v_floors := coalesce(v_old.floors, jsonb_build_object('horizon',
    '{"seq": 0, "drawn": 0, "writers": []}' || jsonb_build_object('run', v_run)));
  if p_afresh then
    v_floors := v_floors - array['scheduled', 'retrying', 'collapsing', 'rankFloors'];
  else
    -- Before the scans, so that they see every message up to the horizon.
    v_floors := jsonb_set(v_floors, '{horizon}', ${s}.advance_horizon(v_floors->'horizon', (select max(seq) from unnest(p_seqs) seq)));
  end if;
  v_horizon := v_floors->'horizon'->'seq';
  ${raiseDueFloor(s, 'scheduled')}
  ${raiseDueFloor(s, 'retrying')}
  ${raiseHint(s, 'collapsing', 'collapsing', `least((select m.seq - 1 from ${collapsingMessages(s, COLLAPSING_FLOOR)} limit 1), v_horizon)`)}
  ${raiseHint(s, 'rankFloors', 'by_state', `${s}.raise_rank_floors(v_box, v_destination, v_old.floors->'rankFloors', v_horizon, p_afresh)`)}

  if (v_floors->>'keyFloorsUntil')::timestamptz < clock_timestamp() then
    delete from ${s}.key_floors f where ${inQueue('f')};
    v_floors := v_floors - 'keyFloorsUntil';
  end if;
  if ${s}.raise_key_floors(v_box, v_destination, p_keys, v_horizon, v_floors ? 'keyFloorsUntil') then
    v_floors := jsonb_build_object('keyFloorsUntil', clock_timestamp() + ${KEY_FLOORS_LAST}) || v_floors;
  end if;
  perform ${s}.save_floors(v_box, v_destination, v_floors);
  return case when v_floors - 'horizon' <> '{}' then v_floors end;
end $$;
`;
