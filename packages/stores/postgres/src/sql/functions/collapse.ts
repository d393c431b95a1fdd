import { collapsingMessages } from '../floor-fragments.js';
import {
  among,
  hasCollapseKey,
  inQueueUnindexed,
  messagesBySeq,
  PLANNER,
  QUEUE_ARGS,
  queueLeases,
  rowsOf,
} from '../fragments.js';

/**
 * Removes waiting messages that a newer one with their collapse key replaces, by the rules of `MessageStore.claim`. A
 * `rival` is a message of the queue with the same collapse key. `v_held` lists those that must wait, because a rival is
 * in flight, or is a dead letter that an open transaction is replaying.
 */
export const collapse = (s: string): string => `
-- Collapsing happens here, under the queue's lock, so that a write stays one insert that waits for nobody.
-- Handles one batch of those past p_after; returns the lowest seq that it made claimable.
create function ${s}.collapse(
  v_box text, v_destination text, v_keep_history boolean, p_after bigint, out lowest bigint, out more boolean)
language plpgsql ${PLANNER} as $$
declare
  v_leased bigint[] := array(select unnest(l.seqs) from ${s}.leases l where ${queueLeases(s)});
  -- Each leased message can keep two others in the batch, so there is room for those besides.
  v_limit integer := 1000 + 2 * cardinality(v_leased);
  v_new bigint[];
  v_keys text[];
  v_replaced bigint[];
  v_replaced_dead bigint[];
  v_marked bigint[];
  v_held bigint[];
begin
  select array_agg(seq), array_agg(distinct collapse_key), count(*) = v_limit into v_new, v_keys, more
  from (
    select m.seq, m.collapse_key from ${collapsingMessages(s, 'p_after')} limit v_limit
  ) batch;
  if v_new is null then return; end if;

  select array_agg(seq) filter (where status = 'waiting' and replaced),
    array_agg(seq) filter (where status = 'dead' and replaced), array_agg(seq) filter (where held)
  into v_replaced, v_replaced_dead, v_held
  from unnest(v_keys) wanted cross join lateral (
    with rival as materialized (
      select m.seq, m.key_hash, coalesce(m.collapse_role, 'written') as role,
        case when ${among('m.seq', 'v_leased')} then 'leased' when m.state = 'dead' then 'dead' else 'waiting' end as status
      from ${s}.messages m
      where ${hasCollapseKey('m', 'wanted')} and ${inQueueUnindexed('m')} and m.state <> 'merged' and m.absorbed is null
        and (m.state <> 'dead' or m.collapse_role is distinct from 'replaced')
    )
    select r.seq, r.status, bool_or(r.status = 'leased') over () as held, case
      when r.role = 'replaced' then true
      when r.status = 'dead' then exists(
        select from rival newer
        where newer.status = 'waiting' and newer.seq > r.seq and newer.role in ('written', r.role)
          and (newer.key_hash = r.key_hash) is not true)
      when r.role = 'copy' then r.seq < max(r.seq) filter (where r.status = 'waiting' and r.role <> 'replaced') over ()
      else r.seq < max(r.seq) filter (where r.status = 'waiting' and r.role = 'written') over () end as replaced
    from rival r
  ) verdict;

  if v_replaced_dead is not null then
    v_marked := array(select m.seq from ${messagesBySeq(s, 'v_replaced_dead', "m.state || '' = 'dead'")} for update skip locked);
    update ${s}.messages m set collapse_role = 'replaced' where m.ctid = any(${rowsOf(s, 'v_marked')});
    if cardinality(v_marked) < cardinality(v_replaced_dead) then
      v_keys := array(select m.collapse_key from ${messagesBySeq(s, 'v_replaced_dead', 'm.seq <> all(v_marked)')});
      v_held := v_held || array(select m.seq from ${messagesBySeq(s, 'v_new', among('m.collapse_key', 'v_keys'))});
    end if;
  end if;
  if v_replaced is not null then
    lowest := ${s}.wake(v_box, v_destination, ${s}.remove(v_replaced, 'collapsed', v_keep_history));
  end if;
  -- No claim takes a message that is still collapsing, and that is how one waits for a rival in flight.
  v_new := array(select seq from unnest(v_new) seq where not ${among('seq', 'v_held')});
  update ${s}.messages m set collapsing = false where m.ctid = any(${rowsOf(s, 'v_new')});
  lowest := least(lowest, (select min(seq) from unnest(v_new) seq));
end $$;
`;

/** Runs `collapse` to the end on every queue of a box. */
export const collapseBox = (s: string): string => `
-- Finishes collapsing, so that a reader does not see messages that have been replaced.
create function ${s}.collapse_box(args jsonb) returns void
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
begin
  for v_destination in select ${s}.destinations(v_box) loop
    continue when (select true from ${collapsingMessages(s, '0')} limit 1) is null;
    perform ${s}.lock_queue(v_box, v_destination);
    while (select more from ${s}.collapse(v_box, v_destination, v_keep_history, 0)) loop end loop;
  end loop;
end $$;
`;
