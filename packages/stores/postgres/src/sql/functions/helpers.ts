import { pastKeyFloor, queueFloors } from '../floor-fragments.js';
import { among, inheritedRank, messagesOfKey, millis, PLANNER, queueLeases, rowsOf } from '../fragments.js';
import { dueState } from '../lane-fragments.js';

/** The 64-bit hash under which a key is indexed and locked. */
export const hashKey = (s: string): string => `
create function ${s}.hash_key(p_box text, p_destination text, p_key text) returns bigint
language sql immutable as $$
  select hashtextextended(p_key, hashtextextended(p_destination, hashtextextended(p_box, 0)))
$$;
`;

/** Takes the queue's lock, which is held until the transaction ends. */
export const lockQueue = (s: string): string => `
-- Held by whatever leases, parks, wakes or removes waiting messages. Its holder never waits for a leased row,
-- so a handler's open transaction cannot hold up the queue.
create function ${s}.lock_queue(p_box text, p_destination text) returns void
language sql as $$
  select pg_advisory_xact_lock(${s}.hash_key(p_box, p_destination, '') # hashtextextended('${s}', 1))
$$;
`;

/** Lists the destinations for which a box has messages, with one index lookup for each. */
export const destinations = (s: string): string => `
create function ${s}.destinations(v_box text) returns setof text
language plpgsql stable ${PLANNER} as $$
declare
  v_destination text := '';
begin
  loop
    select m.destination into v_destination from ${s}.messages m
    where m.box = v_box and m.destination > v_destination order by m.destination, m.state limit 1;
    exit when not found;
    return next v_destination;
  end loop;
end $$;
`;

/** Appends an attempt's errors to those of a message, and keeps the last 20. */
export const addErrors = (s: string): string => `
create function ${s}.add_errors(p_history jsonb, p_errors jsonb, p_attempt integer) returns jsonb
language sql as $$
  select jsonb_path_query_array(
    coalesce(p_history, '[]') || coalesce(jsonb_agg(
      e || jsonb_build_object('attempt', p_attempt, 'at', floor(${millis('clock_timestamp()')}))), '[]'),
    '$[last - 19 to last]')
  from jsonb_array_elements(p_errors) e
$$;
`;

/**
 * Unparks the first message (the "head") of each given key that is not leased, and gives it the highest priority among
 * its key's messages.
 */
export const wakeHeads = (s: string): string => `
-- Makes the first message of each key claimable; returns the lowest seq woken. The caller holds the queue's lock,
-- as does the claim that parks, and that keeps this true: a key's first message is parked only while the key is
-- leased. Whatever ends a lease, or removes a message outside one, calls this or wake.
create function ${s}.wake_heads(v_box text, v_destination text, p_keys bigint[]) returns bigint
language plpgsql ${PLANNER} as $$
declare
  v_floors jsonb := ${queueFloors(s)};
  v_leased bigint[];
  v_heads bigint[];
begin
  v_leased := array(select unnest(l.key_hashes) from ${s}.leases l where ${queueLeases(s)});
  select array_agg(head.seq) into v_heads
  from (select distinct hash from unnest(p_keys) hash where not ${among('hash', 'v_leased')}) freed
  cross join lateral (
    select k.seq, k.state, k.key_hash, k.priority, k.rank from ${messagesOfKey(s, 'freed.hash', pastKeyFloor(s, 'v_floors', 'freed.hash'))} limit 1
  ) head
  where head.state = 'parked' or head.state in ('ready', 'laned') and head.rank < ${inheritedRank(s, 'head')};
  if v_heads is null then return null; end if;
  update ${s}.messages m set state = ${dueState('m.box', 'm.tenant')}, rank = ${inheritedRank(s, 'm')}
  where m.ctid = any(${rowsOf(s, 'v_heads')});
  if v_floors ? 'rankFloors' then perform ${s}.lower_rank_floors(v_box, v_destination, v_heads); end if;
  return (select min(seq) from unnest(v_heads) seq);
end $$;
`;

/**
 * Selects a row if one of these keys has a parked message, or a priority to lend. The index is read backwards, which
 * tends to give the newest row before the deleted ones.
 */
const anyToWake = (s: string, keys: string): string => `(
  select from ${s}.messages w
  where w.key_hash = any(${keys}) and w.key_hash is not null and (w.priority <> 0 or w.state = 'parked')
  order by w.key_hash desc, w.priority desc limit 1) any_to_wake`;

/** A quicker way to `wake_heads`. Most keys have nothing to wake, which a small index tells far sooner than their own. */
export const wake = (s: string): string => `
create function ${s}.wake(v_box text, v_destination text, p_keys bigint[]) returns bigint
language plpgsql ${PLANNER} as $$
declare
  v_keys bigint[];
begin
  if not exists(select from ${anyToWake(s, 'p_keys')}) then return null; end if;
  select array_agg(hash) into v_keys
  from (select distinct hash from unnest(p_keys) hash) freed cross join lateral ${anyToWake(s, 'array[freed.hash]')};
  return ${s}.wake_heads(v_box, v_destination, v_keys);
end $$;
`;
