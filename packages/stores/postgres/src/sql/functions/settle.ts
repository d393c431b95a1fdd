// What the holder of a lease may do. Locks are always taken in this order: leases by token, messages, the queue.
import { addressesOf, FEWEST_WITH_ADDRESSES, isAt } from '../address-fragments.js';
import {
  among,
  arrayOf,
  inQueueUnindexed,
  interval,
  lockedRows,
  messagesBySeq,
  PLANNER,
  QUEUE_ARGS,
  rowsOf,
  seqsOf,
} from '../fragments.js';

/** Adds the names in a JSON array to a stored array, leaving out those that it already has. */
const union = (stored: string, json: string): string =>
  `case when ${json} is null then ${stored}
    else coalesce(${stored}, '{}') || array(select h from jsonb_array_elements_text(${json}) h where h <> all(coalesce(${stored}, '{}'))) end`;

/**
 * Whether `l` is the unrevoked lease with this token. It is found by primary key, because an old snapshot keeps every
 * past lease in the queue's index.
 */
const isCurrentLease = (token: string): string => `l.token = ${token} and ${inQueueUnindexed('l')} and not l.revoked`;

const RAISE_LEASE_LOST = "raise exception 'lease lost' using errcode = 'EF001'";
const NOT_MARKED = '(v_handler = any(m.handled)) is not true';

/** Extends leases, and returns the tokens of those that were still current. */
export const renew = (s: string): string => `
create function ${s}.renew(args jsonb) returns json
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_tokens text[] := ${arrayOf("args->'tokens'", 'text')};
  v_current text[];
begin
  v_current := array(select l.token from ${s}.leases l
    where ${isCurrentLease('any(v_tokens)')} order by l.token for update);
  update ${s}.leases l set expires_at = clock_timestamp() + ${interval("args->'leaseMs'")} where l.token = any(v_current);
  return to_json(v_current);
end $$;
`;

export const shrinkLease = (s: string): string => `
-- Takes messages out of a lease; returns their keys.
create function ${s}.shrink_lease(p_lease ${s}.leases, p_seqs bigint[]) returns bigint[]
language plpgsql ${PLANNER} as $$
declare
  v_seqs bigint[];
  v_keys bigint[];
  v_freed bigint[];
begin
  if p_seqs = p_lease.seqs then
    delete from ${s}.leases l where l.token = p_lease.token;
    return array_remove(p_lease.key_hashes, null);
  end if;
  select array_agg(seq) filter (where stays), array_agg(hash) filter (where stays),
    array_agg(hash) filter (where not stays and hash is not null)
  into v_seqs, v_keys, v_freed
  from (select seq, hash, not ${among('seq', 'p_seqs')} as stays from unnest(p_lease.seqs, p_lease.key_hashes) h(seq, hash) offset 0) held;
  if v_seqs is null then
    delete from ${s}.leases l where l.token = p_lease.token;
  else
    update ${s}.leases l set seqs = v_seqs, key_hashes = v_keys where l.token = p_lease.token;
  end if;
  return v_freed;
end $$;
`;

/**
 * Saves outcomes, takes their messages out of their leases, and wakes the keys that this frees. It returns the messages
 * that were no longer in their lease (`refused`), and the lowest `seq` that became claimable (`rewindTo`).
 * `encodeSettlement` builds its input.
 */
export const settle = (s: string): string => `
create function ${s}.settle(args jsonb) returns json
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_settlement jsonb;
  v_outcome jsonb;
  v_lease ${s}.leases;
  v_seqs bigint[];
  v_rows tid[];
  v_keys bigint[];
  v_done bigint[];
  v_addresses tid[];
  v_removed integer;
  v_expired bigint[];
  v_leaving bigint[];
  v_refused bigint[] := '{}';
  v_freed bigint[] := '{}';
  v_rewind bigint;
begin
  for v_settlement in select e from jsonb_array_elements(args->'settlements') e order by e->>'token' collate "C" loop
    v_leaving := ${seqsOf('v_settlement', 'done')};
    -- The expired messages are among those that are done.
    v_expired := v_expired || ${seqsOf('v_settlement', 'expired')};
    -- Usually a whole lease is done.
    if v_leaving is not null and not v_settlement ?| array['marked', 'released'] and v_settlement->'kept' = '[]' then
      delete from ${s}.leases l where ${isCurrentLease("v_settlement->>'token'")} and l.seqs = v_leaving
      returning l.key_hashes into v_keys;
      if found then
        if cardinality(v_leaving) >= ${FEWEST_WITH_ADDRESSES} then
          v_addresses := v_addresses || ${addressesOf(s, "v_settlement->>'token'")};
        end if;
        v_done := v_done || v_leaving;
        v_freed := v_freed || array_remove(v_keys, null);
        continue;
      end if;
    end if;

    select * into v_lease from ${s}.leases l
    where ${isCurrentLease("v_settlement->>'token'")} for update;

    if v_leaving is not null then
      select array_agg(seq) filter (where held), v_refused || array_agg(seq) filter (where not held) into v_leaving, v_refused
      from (select seq, ${among('seq', 'v_lease.seqs')} as held from unnest(v_leaving) seq offset 0) d;
      v_done := v_done || v_leaving;
    end if;

    if v_settlement ?| array['marked', 'released'] then
      v_seqs := array(select m.seq from ${messagesBySeq(s, seqsOf('v_settlement', 'marked'))});
      select v_leaving || array_agg(seq) filter (where held and (released or seq <> all(v_seqs))),
        array_agg(seq) filter (where held and released), least(v_rewind, min(seq) filter (where held and released)),
        v_refused || array_agg(seq) filter (where not held)
      into v_leaving, v_seqs, v_rewind, v_refused
      from (
        select seq, released, ${among('seq', 'v_lease.seqs')} as held from (
          select unnest(${seqsOf('v_settlement', 'marked')}) as seq, false as released
          union all select unnest(${seqsOf('v_settlement', 'released')}), true
        ) given offset 0
      ) o;
      if v_seqs is not null then
        -- The lock waits for a transaction that has marked one of them, and may commit.
        v_rows := ${lockedRows(s, 'v_seqs')};
        update ${s}.messages m set collapsing = m.collapse_key is not null,
          errors = case when ${among('m.seq', seqsOf('v_settlement', 'tried'))} then coalesce(m.errors, '[]') else m.errors end
        where m.ctid = any(v_rows);
      end if;
    end if;

    for v_outcome in select jsonb_array_elements(v_settlement->'kept') loop
      if not coalesce((v_outcome->'seq')::bigint = any(v_lease.seqs), false) then
        v_refused := v_refused || (v_outcome->'seq')::bigint;
        continue;
      end if;
      v_leaving := v_leaving || (v_outcome->'seq')::bigint;
      v_rows := ${lockedRows(s, "array[(v_outcome->'seq')::bigint]")};
      update ${s}.messages m set
        state = case v_outcome->>'kind' when 'retry' then 'retrying' when 'defer' then 'scheduled' else 'dead' end,
        due_at = clock_timestamp() + ${interval("coalesce(v_outcome->'delayMs', '0')")},
        attempts = m.attempts + (v_outcome->>'kind' <> 'defer')::integer,
        expiries = 0,
        errors = ${s}.add_errors(m.errors, v_outcome->'errors', m.attempts + 1),
        progress = coalesce(v_outcome->>'progress', m.progress),
        handlers = ${union('m.handlers', "v_outcome->'handlers'")},
        collapsing = m.collapse_key is not null and v_outcome->>'kind' <> 'dead',
        key_hash = case when v_outcome->>'kind' <> 'dead' or (args->'deadLettersHoldKey')::boolean then m.key_hash end
      where m.ctid = any(v_rows);
    end loop;

    if v_leaving is not null then v_freed := v_freed || ${s}.shrink_lease(v_lease, v_leaving); end if;
  end loop;

  if v_expired is not null then
    select array_agg(seq) filter (where expired), array_agg(seq) filter (where not expired) into v_expired, v_done
    from (select seq, ${among('seq', 'v_expired')} as expired from unnest(v_done) seq offset 0) d;
    if v_expired is not null then perform ${s}.remove(v_expired, 'expired', v_keep_history); end if;
  end if;
  if v_addresses is not null and not v_keep_history then
    delete from ${s}.messages m where ${isAt('v_addresses', 'v_done')} and m.absorbed is null;
    get diagnostics v_removed = row_count;
    if v_removed = cardinality(v_done) then v_done := null; end if;
  end if;
  if v_done is not null then perform ${s}.remove(v_done, 'done', v_keep_history); end if;
  if v_freed <> '{}' then
    -- A claim that ran meanwhile saw these keys leased and may have parked behind them. It has committed by now.
    perform ${s}.lock_queue(v_box, v_destination);
    if args ? 'useFloors' then
      -- The small index that wake reads has no seq, so a floor could not skip its deleted rows.
      v_rewind := least(v_rewind, ${s}.wake_heads(v_box, v_destination, v_freed));
    else
      v_rewind := least(v_rewind, ${s}.wake(v_box, v_destination, v_freed));
    end if;
  end if;
  return json_build_object('refused', v_refused, 'rewindTo', v_rewind);
end $$;
`;

/**
 * Records that a handler is done with some messages, and removes those for which it was the last. This is the fence: it
 * raises EF001 if the lease no longer holds them. At its end it restores the role that `asRole` has saved.
 *
 * It is a procedure because a CALL needs no plan and returns no row.
 */
export const markMessages = (s: string): string => `
-- Runs in a handler's transaction. It touches neither the lease row nor the queue's lock, so handlers do not wait
-- for each other; the settle that follows, or else the lease's expiry, frees the key.
-- Without args, the messages just leave. It runs once per message, so it sets only the planner options that it needs.
create procedure ${s}.mark_messages(
  v_box text, v_destination text, v_token text, v_handler text, v_seqs bigint[], args jsonb)
language plpgsql set enable_seqscan = off set enable_sort = off set plan_cache_mode = force_generic_plan as $$
declare
  v_removed integer := 0;
  v_rows tid[];
  v_message jsonb;
begin
  -- Rows first, lease second: see expire_leases.
  if args is null then
    delete from ${s}.messages m where m.ctid = any(${rowsOf(s, 'v_seqs')}) and ${NOT_MARKED};
    get diagnostics v_removed = row_count;
  end if;
  if v_removed < cardinality(v_seqs) then
    v_rows := ${lockedRows(s, 'v_seqs', NOT_MARKED)};
    if v_removed + cardinality(v_rows) < cardinality(v_seqs) then ${RAISE_LEASE_LOST}; end if;
    if args is null then delete from ${s}.messages m where m.ctid = any(v_rows); end if;
  end if;
  perform from ${s}.leases l where ${isCurrentLease('v_token')} and v_seqs <@ l.seqs;
  if not found then ${RAISE_LEASE_LOST}; end if;

  if args is not null then
    for v_message in select jsonb_array_elements(args->'recorded') loop
      update ${s}.messages m set
        handlers = ${union('m.handlers', "v_message->'handlers'")},
        handled = case when v_handler is null then m.handled else m.handled || v_handler end
      where m.ctid = any(${rowsOf(s, "array[(v_message->'seq')::bigint]")});
    end loop;
    perform ${s}.remove(${seqsOf('args', 'last')}, 'done', (args->'keepHistory')::boolean);
  end if;
  if current_setting('event_forge.role', true) not in ('', current_setting('role')) then
    perform set_config('role', current_setting('event_forge.role'), true);
  end if;
end $$;
`;

/** What version 0.1.0 calls instead of `mark_messages`. */
export const markHandled = (s: string): string => `
create function ${s}.mark_handled(
  v_box text, v_destination text, v_token text, v_handler text, v_seqs bigint[], args jsonb) returns void
language plpgsql as $$
begin
  call ${s}.mark_messages(v_box, v_destination, v_token, v_handler, v_seqs, args);
end $$;
`;

/**
 * Gives leased messages their merged content. The messages that were merged into them (`absorbed`) leave the lease and
 * their keys, and are removed along with the message that absorbed them.
 */
export const mergeMessages = (s: string): string => `
create function ${s}.merge_messages(args jsonb) returns void
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_lease ${s}.leases;
  v_merge jsonb;
  v_absorbed bigint[];
  v_leaving bigint[] := '{}';
begin
  select * into v_lease from ${s}.leases l
  where ${isCurrentLease("args->>'token'")} for update;
  for v_merge in select jsonb_array_elements(args->'merges') loop
    v_absorbed := ${arrayOf("v_merge->'absorbed'", 'bigint')};
    if (v_lease.seqs @> (v_absorbed || (v_merge->'seq')::bigint)) is not true then
      ${RAISE_LEASE_LOST};
    end if;
    perform ${lockedRows(s, "v_absorbed || (v_merge->'seq')::bigint")};
    update ${s}.messages m set event_type = v_merge->>'eventType', metadata = v_merge->>'metadata',
      schema_version = v_merge->>'schemaVersion', content_type = v_merge->>'contentType',
      body = decode(v_merge->>'body', 'hex'),
      absorbed = m.absorbed || v_absorbed, errors = coalesce(m.errors, '[]'), expires_at = null
    where m.ctid = any(${rowsOf(s, "array[(v_merge->'seq')::bigint]")});
    update ${s}.messages m set state = 'merged', key_hash = null where m.ctid = any(${rowsOf(s, 'v_absorbed')});
    v_leaving := v_leaving || v_absorbed;
  end loop;
  if v_leaving <> '{}' then
    v_leaving := ${s}.shrink_lease(v_lease, v_leaving);
    perform ${s}.lock_queue(v_box, v_destination);
    perform ${s}.wake(v_box, v_destination, v_leaving);
  end if;
end $$;
`;
