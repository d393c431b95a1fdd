// The functions that choose what a claim leases. The caller holds the queue's lock.
import { pastKeyFloor } from '../floor-fragments.js';
import {
  among,
  inheritedRank,
  inQueue,
  inQueueUnindexed,
  messagesBySeq,
  messagesOfKey,
  PLANNER,
  QUEUE_ARGS,
  rowsOf,
} from '../fragments.js';
import { dueState, FILTER_ARGS, isDue, mayStart, typeMayFollow } from '../lane-fragments.js';

/**
 * Whether the candidates can be leased as they are, which spares the claim the work of `pick_batch`. That is so if none
 * of their keys is leased, and they are exactly the messages of those keys, in order. If the claim is full, the keys
 * may have further messages behind the candidates.
 */
export const keysAreClear = (s: string): string => `
create function ${s}.keys_are_clear(p_seqs bigint[], p_keys bigint[], p_leased_keys bigint[], p_full boolean) returns boolean
language plpgsql ${PLANNER} as $$
declare
  v_last_seq bigint := case when p_full then p_seqs[cardinality(p_seqs)] else 9223372036854775807 end;
  v_keys bigint[] := array_remove(p_keys, null);
  v_seqs bigint[] := p_seqs;
begin
  if cardinality(v_keys) < cardinality(p_keys) then
    v_seqs := array(select seq from unnest(p_seqs, p_keys) c(seq, hash) where hash is not null);
  end if;
  return v_seqs = array(
    select seq from (
      select k.seq, k.key_hash from ${s}.messages k where k.key_hash = any(v_keys) and k.seq <= v_last_seq
      order by k.key_hash, k.seq limit cardinality(v_seqs) + 1
    ) of_keys where not ${among('key_hash', 'p_leased_keys')} order by seq);
end $$;
`;

/**
 * Turns the candidates from `nominate` into the messages of a claim, and parks those that wait behind a held or leased
 * key. A key also counts as held if the claim leaves out its first message.
 *
 * - A `candidate` with a key only tells which key to look at.
 * - `run` has, for each of those keys that is not leased, its messages from the first on.
 * - `offered` has the runs and the candidates without a key, marked by whether they fit in `maxBytes`.
 * - `resume_after` is the next claim's scan position. `claim` explains `crowded` and young keys.
 */
export const pickBatch = (s: string): string => `
create function ${s}.pick_batch(
  args jsonb, p_seqs bigint[], p_keys bigint[], p_sizes integer[], p_leased_keys bigint[], p_young_keys bigint[],
  out seqs bigint[], out key_hashes bigint[], inout resume_after bigint, inout more boolean, out crowded boolean)
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS} ${FILTER_ARGS}
  v_limit integer := args->'limit';
  v_max_bytes bigint := args->'maxBytes';
  v_heads_only boolean := args ? 'headsOnly';
  v_held_keys bigint[];
  v_parked bigint[];
  v_left boolean;
begin
  -- A candidate only nominates its key. What is taken is read from the key's own index, from its first
  -- message on, parked or not: so order never depends on what the scan saw.
  with candidate as (
    select * from unnest(p_seqs, p_keys, p_sizes) with ordinality c(seq, hash, size, place)
  ), free_key as (
    select hash, array_agg(place) as places,
      case when v_heads_only then 1 else count(*) + (v_limit - cardinality(p_seqs)) / count(*) over () end as run_length,
      -- Without room for longer runs, the index need not be read past the key's last candidate.
      case when more then max(seq) else 9223372036854775807 end as last_seq, min(seq) as first_seq
    from candidate where hash is not null and not ${among('hash', 'p_leased_keys')} group by hash
  ), run as (
    select f.hash, r.seq, r.size, r.nth, r.claimable, coalesce(f.places[r.nth], v_limit + r.nth) as place,
      r.nth = f.run_length and r.nth > cardinality(f.places) as filled
    from free_key f cross join lateral (
      select seq, size, row_number() over run as nth,
        first_value(may_start) over run and bool_and(may_follow) over run as claimable
      from (
        select k.seq, octet_length(k.body) as size, ${mayStart('k')} as may_start,
          k.state in ('ready', 'laned', 'parked') and ${isDue('k')} and ${typeMayFollow('k')} as may_follow
        from ${messagesOfKey(s, 'f.hash', `${pastKeyFloor(s, 'args', 'f.hash', 'f.first_seq')} and k.seq <= f.last_seq`)} limit f.run_length
      ) first window run as (rows unbounded preceding)
    ) r
  ), offered as (
    select seq, hash, filled, row_number() over claim = 1 or sum(size) over claim <= v_max_bytes as fits
    from (
      select seq, hash, size, place, filled from run where claimable
      union all select seq, hash, size, place, false from candidate where hash is null
    ) offer window claim as (order by place, seq rows unbounded preceding)
  )
  select array_agg(seq) filter (where fits), array_agg(hash) filter (where fits),
    more or coalesce(bool_or(filled or not fits), false),
    array(select hash from run where nth = 1 and not claimable)
  into seqs, key_hashes, more, v_held_keys from offered;

  -- Parking takes a message out of the ready index once, so that a held key costs later claims nothing. It is an
  -- update, so it is spared those behind a lease that may be over in a moment: this one, or a young one.
  select array_agg(seq) filter (where held), least(resume_after, min(seq - 1) filter (where not held)), bool_or(not held)
  into v_parked, resume_after, v_left
  from (
    select seq, ${among('hash', 'v_held_keys || p_leased_keys')} and not ${among('hash', 'p_young_keys')} as held
    from unnest(p_seqs, p_keys) c(seq, hash) where not ${among('seq', 'seqs')} offset 0
  ) left_over;
  if v_parked is not null then
    update ${s}.messages m set state = 'parked' where m.ctid = any(${rowsOf(s, 'v_parked')});
    -- A first message that this claim left out gets the priority of those that now wait behind it.
    if v_held_keys <> '{}' then perform ${s}.wake(v_box, v_destination, v_held_keys); end if;
  end if;
  -- What is left is neither parked nor behind the position, so only a further claim will find it.
  crowded := v_left and seqs is null and v_parked is null;
  more := case when v_left then not crowded else more end;
end $$;
`;

/** Chooses the message of a claim that takes only one. Its key must not be leased. */
export const pickOne = (s: string): string => `
-- The first suspect, or else the message with p_id, that is first in a free key.
create function ${s}.pick_one(args jsonb, p_id text, p_leased bigint[], p_leased_keys bigint[]) returns bigint
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS} ${FILTER_ARGS}
  v_seqs bigint[];
begin
  if p_id is null then
    v_seqs := array(select m.seq from ${s}.messages m where ${inQueue('m')} and m.state = 'suspect' order by m.rank desc, m.seq);
  else
    v_seqs := array(select m.seq from ${s}.messages m where m.id = p_id and ${inQueueUnindexed('m')}
      and m.state in ('ready', 'laned', 'parked', 'scheduled', 'retrying'));
    v_due_by := 'infinity';
  end if;
  if v_seqs = '{}' then return null; end if;
  return (
    select c.seq from unnest(v_seqs) c(seq)
    where not ${among('c.seq', 'p_leased')} and (
      select ${isDue('m')} and ${mayStart('m')} and (m.key_hash is null or not ${among('m.key_hash', 'p_leased_keys')}
        and m.seq = (select k.seq from ${messagesOfKey(s, 'm.key_hash', pastKeyFloor(s, 'args', 'm.key_hash', 'm.seq'))} limit 1))
      from ${messagesBySeq(s, 'array[c.seq]')})
    limit 1);
end $$;
`;

/** Makes up to 1,000 scheduled or retrying messages ready, if they are due. None is due before `p_from`. */
export const promote = (s: string): string => `
-- Makes one batch of the due messages in a state ready.
create function ${s}.promote(
  v_box text, v_destination text, p_state text, p_from timestamptz, p_due_by timestamptz, out lowest bigint, out more boolean)
language plpgsql ${PLANNER} as $$
declare
  v_ranked bigint[];
begin
  with promoted as (
    update ${s}.messages m set state = ${dueState('m.box', 'm.tenant')}, rank = ${inheritedRank(s, 'm')}
    where m.ctid = any(array(
      select d.ctid from ${s}.messages d
      where ${inQueue('d')} and d.state = p_state and d.state in ('scheduled', 'retrying', 'dead')
        and d.due_at between p_from and p_due_by
      order by d.due_at limit 1000))
    returning m.seq, m.rank
  )
  select min(seq), count(*) = 1000, array_agg(seq) filter (where rank <> 0) into lowest, more, v_ranked from promoted;
  if v_ranked is not null then perform ${s}.lower_rank_floors(v_box, v_destination, v_ranked); end if;
end $$;
`;
