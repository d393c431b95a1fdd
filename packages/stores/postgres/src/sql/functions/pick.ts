// The functions that choose what a claim leases. The caller holds the queue's lock.
import {
  among,
  arrayOf,
  inheritedRank,
  inQueue,
  inQueueUnindexed,
  messagesOfKey,
  PLANNER,
  QUEUE_ARGS,
  timeAt,
} from '../fragments.js';

/** Declares the variables that `wanted` reads. */
const WANTED_ARGS = `
  v_any_type boolean := not args ? 'exactTypes';
  v_exact_types text[] := ${arrayOf("args->'exactTypes'", 'text')};
  v_type_patterns jsonb := args->'typePatterns';
  v_due_by timestamptz := coalesce(${timeAt("args->'dueBy'")}, 'infinity');`;

/** Whether the claim accepts the message's type and due time. Its state and key are tested elsewhere. */
const wanted = (m: string): string => `not ${m}.collapsing and ${m}.due_at <= v_due_by and (
  v_any_type or ${m}.event_type = any(v_exact_types) or exists(
    select from jsonb_array_elements(v_type_patterns) p
    where ${m}.event_type like p->>0 and (p->>1 is null or p->>1 = ${m}.source)))`;

/**
 * Selects the first ready messages in a range of ranks. Even rank 0 is written as a range and not with `=`, for the
 * reason given at `messagesOfKey`.
 */
const ready = (s: string, range: string): string => `(
  select m.seq, m.key_hash, m.rank, octet_length(m.body) as size from ${s}.messages m
  where ${inQueue('m')} and m.state = 'ready' and ${range} and ${wanted('m')}
    and (m.seq > p_last_leased or not ${among('m.seq', 'p_leased')})
  order by m.rank desc, m.seq limit v_limit)`;

/**
 * Chooses the messages of an ordinary claim, and parks those that wait behind a held or leased key.
 *
 * - `candidate` has the first ready messages. One with a key only tells which key to look at.
 * - `run` has, for each of those keys that is not leased, its messages from the first on.
 * - `offered` has the runs and the candidates without a key, marked by whether they fit in `maxBytes`.
 * - `resume_after` is the next claim's scan position. `claim` explains `crowded` and young keys.
 */
export const pickBatch = (s: string): string => `
create function ${s}.pick_batch(
  args jsonb, p_after bigint, p_leased bigint[], p_last_leased bigint, p_leased_keys bigint[], p_young_keys bigint[],
  out seqs bigint[], out key_hashes bigint[], out resume_after bigint, out more boolean, out crowded boolean)
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS} ${WANTED_ARGS}
  v_limit integer := args->'limit';
  v_max_bytes bigint := args->'maxBytes';
  v_heads_only boolean := args ? 'headsOnly';
  v_seqs bigint[];
  v_keys bigint[];
  v_sizes integer[];
  v_keyed integer;
  v_held_keys bigint[];
  v_cut boolean;
  v_left boolean;
begin
  -- The position applies to rank 0 alone, so a message with a priority is never behind it.
  select array_agg(seq), array_agg(key_hash), array_agg(size), count(key_hash), count(*) = v_limit,
    coalesce(max(seq) filter (where rank = 0), p_after), sum(size) > v_max_bytes
  into v_seqs, v_keys, v_sizes, v_keyed, more, resume_after, v_cut
  from (
    ${ready(s, 'm.rank > 0')} union all ${ready(s, 'm.rank between 0 and 0 and m.seq > p_after')}
    union all ${ready(s, 'm.rank < 0')} limit v_limit
  ) candidates;
  if v_seqs is null or v_keyed = 0 and not v_cut then
    seqs := v_seqs;
    key_hashes := v_keys;
    return;
  end if;

  -- A ready message only nominates its key. What is taken is read from the key's own index, from its first
  -- message on, parked or not: so order never depends on what the scan above saw.
  with candidate as (
    select * from unnest(v_seqs, v_keys, v_sizes) with ordinality c(seq, hash, size, place)
  ), free_key as (
    select hash, array_agg(place) as places,
      case when v_heads_only then 1 else count(*) + (v_limit - cardinality(v_seqs)) / count(*) over () end as run_length,
      -- Without room for longer runs, the index need not be read past the key's last candidate.
      case when more then max(seq) else 9223372036854775807 end as last_seq
    from candidate where hash is not null and not ${among('hash', 'p_leased_keys')} group by hash
  ), run as (
    select f.hash, r.seq, r.size, r.nth, r.claimable, coalesce(f.places[r.nth], v_limit + r.nth) as place,
      r.nth = f.run_length and r.nth > cardinality(f.places) as filled
    from free_key f cross join lateral (
      select seq, size, row_number() over run as nth, bool_and(claimable) over run as claimable
      from (
        select k.seq, octet_length(k.body) as size, k.state in ('ready', 'parked') and ${wanted('k')} as claimable
        from ${messagesOfKey(s, 'f.hash', 'k.seq <= f.last_seq')} limit f.run_length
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
  into v_seqs, resume_after, v_left
  from (
    select seq, ${among('hash', 'v_held_keys || p_leased_keys')} and not ${among('hash', 'p_young_keys')} as held
    from unnest(v_seqs, v_keys) c(seq, hash) where not ${among('seq', 'seqs')} offset 0
  ) left_over;
  if v_seqs is not null then update ${s}.messages m set state = 'parked' where m.seq = any(v_seqs); end if;
  -- What is left is neither parked nor behind the position, so only a further claim will find it.
  crowded := v_left and seqs is null and v_seqs is null;
  more := case when v_left then not crowded else more end;
end $$;
`;

/** Chooses the message of a claim that takes only one. Its key must not be leased. */
export const pickOne = (s: string): string => `
-- The first suspect, or else the message with p_id, that is first in a free key.
create function ${s}.pick_one(args jsonb, p_id text, p_leased bigint[], p_leased_keys bigint[]) returns bigint
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS} ${WANTED_ARGS}
  v_seqs bigint[];
begin
  if p_id is null then
    v_seqs := array(select m.seq from ${s}.messages m where ${inQueue('m')} and m.state = 'suspect' order by m.rank desc, m.seq);
  else
    v_seqs := array(select m.seq from ${s}.messages m where m.id = p_id and ${inQueueUnindexed('m')}
      and m.state in ('ready', 'parked', 'scheduled', 'retrying'));
    v_due_by := 'infinity';
  end if;
  if v_seqs = '{}' then return null; end if;
  return (
    select c.seq from unnest(v_seqs) c(seq)
    where not ${among('c.seq', 'p_leased')} and (
      select ${wanted('m')} and (m.key_hash is null or not ${among('m.key_hash', 'p_leased_keys')}
        and m.seq = (select k.seq from ${messagesOfKey(s, 'm.key_hash')} limit 1))
      from ${s}.messages m where m.seq = c.seq)
    limit 1);
end $$;
`;

/** Makes up to 1,000 scheduled or retrying messages ready, if they are due. */
export const promote = (s: string): string => `
-- Makes one batch of the due messages in a state ready.
create function ${s}.promote(
  v_box text, v_destination text, p_state text, p_due_by timestamptz, out lowest bigint, out more boolean)
language plpgsql ${PLANNER} as $$
begin
  with promoted as (
    update ${s}.messages m set state = 'ready', rank = ${inheritedRank(s, 'm')}
    where m.seq = any(array(
      select d.seq from ${s}.messages d
      where ${inQueue('d')} and d.state = p_state and d.state in ('scheduled', 'retrying', 'dead') and d.due_at <= p_due_by
      order by d.due_at limit 1000))
    returning m.seq
  )
  select min(seq), count(*) = 1000 into lowest, more from promoted;
end $$;
`;
