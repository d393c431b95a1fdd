import { alsoInQueue, among, inQueue, messagesOfKey, millis, PLANNER, queueLeases } from './fragments.js';

/** The rank of a message that is first in its key. Only priorities above 0 are indexed; others are sampled. */
export const lentRank = (s: string, m: string): string => `greatest(
  ${m}.priority,
  (select max(l.priority) from ${s}.messages l where l.key_hash = ${m}.key_hash and l.priority > 0),
  case when ${m}.priority < 0 then
    (select max(f.priority) from (select k.priority from ${messagesOfKey(s, `${m}.key_hash`)} limit 100) f) end)`;

export const helpers = (s: string): string => `
create function ${s}.hash_key(p_box text, p_destination text, p_key text) returns bigint
language sql immutable as $$
  select hashtextextended(p_key, hashtextextended(p_destination, hashtextextended(p_box, 0)))
$$;

-- Held by whatever leases, parks, wakes or removes waiting messages. Its holder never waits for a leased row,
-- so a handler's open transaction cannot hold up the queue.
create function ${s}.lock_queue(p_box text, p_destination text) returns void
language sql as $$
  select pg_advisory_xact_lock(${s}.hash_key(p_box, p_destination, '') # hashtextextended('${s}', 1))
$$;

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

create function ${s}.add_errors(p_history jsonb, p_errors jsonb, p_attempt integer) returns jsonb
language sql as $$
  select jsonb_path_query_array(
    coalesce(p_history, '[]') || coalesce(jsonb_agg(
      e || jsonb_build_object('attempt', p_attempt, 'at', floor(${millis('clock_timestamp()')}))), '[]'),
    '$[last - 19 to last]')
  from jsonb_array_elements(p_errors) e
$$;

-- Takes messages out of their box, with those merged into them. Returns the keys that they held.
create function ${s}.remove(p_seqs bigint[], p_outcome text, p_keep_history boolean) returns bigint[]
language plpgsql ${PLANNER} as $$
declare
  v_keys bigint[];
  v_absorbed jsonb;
begin
  if p_keep_history then
    insert into ${s}.history select p_outcome, clock_timestamp(), m.* from ${s}.messages m where m.seq = any(p_seqs)
    for update of m;
  end if;
  with gone as (delete from ${s}.messages m where m.seq = any(p_seqs) returning m.key_hash, m.absorbed)
  select array_agg(key_hash) filter (where key_hash is not null), jsonb_agg(absorbed) filter (where absorbed is not null)
  into v_keys, v_absorbed from gone;
  if v_absorbed is not null then
    perform ${s}.remove(array(select jsonb_path_query(v_absorbed, '$[*][*]')::bigint), 'merged', p_keep_history);
  end if;
  return v_keys;
end $$;

-- Makes the first message of each key claimable; returns the lowest seq woken. The caller holds the queue's lock,
-- as does the claim that parks, and that keeps this true: a key's first message is parked only while the key is
-- leased. Whatever ends a lease, or removes a message outside one, calls this.
create function ${s}.wake(v_box text, v_destination text, p_keys bigint[]) returns bigint
language plpgsql ${PLANNER} as $$
declare
  v_keys bigint[];
  v_leased bigint[];
  v_heads bigint[];
begin
  -- Most keys have nothing parked and no priority to lend, which a small index tells far sooner than their own.
  select array_agg(hash) into v_keys from (select distinct hash from unnest(p_keys) hash) freed
  cross join lateral (
    select from ${s}.messages w
    where w.key_hash = any(array[freed.hash]) and w.key_hash is not null and (w.priority <> 0 or w.state = 'parked')
    order by w.key_hash, w.priority limit 1
  ) any_to_wake;
  if v_keys is null then return null; end if;

  v_leased := array(select unnest(l.key_hashes) from ${s}.leases l where ${queueLeases(s)});
  select array_agg(head.seq) into v_heads
  from (select hash from unnest(v_keys) hash where not ${among('hash', 'v_leased')}) freed
  cross join lateral (
    select k.seq, k.state, k.key_hash, k.priority, k.rank from ${messagesOfKey(s, 'freed.hash')} limit 1
  ) head
  where head.state = 'parked' or head.state = 'ready' and head.rank < ${lentRank(s, 'head')};
  if v_heads is null then return null; end if;
  update ${s}.messages m set state = 'ready', rank = ${lentRank(s, 'm')} where m.seq = any(v_heads);
  return (select min(seq) from unnest(v_heads) seq);
end $$;

-- Collapsing happens here, under the queue's lock, so that a write stays one insert that waits for nobody.
-- Handles one batch; returns the lowest seq that it made claimable.
create function ${s}.collapse(v_box text, v_destination text, v_keep_history boolean, out lowest bigint, out more boolean)
language plpgsql ${PLANNER} as $$
declare
  v_new bigint[];
  v_keys text[];
  v_leased bigint[];
  v_replaced bigint[];
begin
  select array_agg(seq), array_agg(distinct collapse_key), min(seq), count(*) = 1000 into v_new, v_keys, lowest, more
  from (
    select m.seq, m.collapse_key from ${s}.messages m where m.collapsing and ${inQueue('m')}
    order by m.box, m.destination, m.seq limit 1000
  ) batch;
  if v_new is null then return; end if;

  v_leased := array(select unnest(l.seqs) from ${s}.leases l where ${queueLeases(s)});
  select array_agg(older.seq) into v_replaced from unnest(v_keys) wanted cross join lateral (
    select m.seq from ${s}.messages m
    where hashtextextended(m.collapse_key, 0) = hashtextextended(wanted, 0) and m.collapse_key = wanted
      and ${alsoInQueue('m')} and m.state not in ('dead', 'merged') and not ${among('m.seq', 'v_leased')}
    order by m.seq + 0 desc offset 1
  ) older;
  if v_replaced is not null then
    lowest := least(lowest, ${s}.wake(v_box, v_destination, ${s}.remove(v_replaced, 'collapsed', v_keep_history)));
  end if;
  update ${s}.messages m set collapsing = false where m.seq = any(v_new);
end $$;
`;
