// The functions of migration 1 that a later migration replaces. Today's versions are in `sql/functions`.
//
// Never edit these. They import no SQL, so a change to a shared fragment cannot reach them.
// `test/migrations/freeze.ts` prints the text for a new entry.

export const remove = (s: string): string => `
-- Takes messages out of their box, with those merged into them. Returns the keys that they held.
create function ${s}.remove(p_seqs bigint[], p_outcome text, p_keep_history boolean) returns bigint[]
language plpgsql 
  set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off set enable_incremental_sort = off
  set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan as $$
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
`;

export const collapse = (s: string): string => `
-- Collapsing happens here, under the queue's lock, so that a write stays one insert that waits for nobody.
-- Handles one batch; returns the lowest seq that it made claimable.
create function ${s}.collapse(v_box text, v_destination text, v_keep_history boolean, out lowest bigint, out more boolean)
language plpgsql 
  set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off set enable_incremental_sort = off
  set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  v_new bigint[];
  v_keys text[];
  v_leased bigint[];
  v_replaced bigint[];
begin
  select array_agg(seq), array_agg(distinct collapse_key), min(seq), count(*) = 1000 into v_new, v_keys, lowest, more
  from (
    select m.seq, m.collapse_key from ${s}.messages m where m.collapsing and m.box = v_box and m.destination = v_destination
    order by m.box, m.destination, m.seq limit 1000
  ) batch;
  if v_new is null then return; end if;

  v_leased := array(select unnest(l.seqs) from ${s}.leases l where l.box = v_box and l.destination = v_destination and l.claimed_at >= coalesce((select max(f.claimed_at) from ${s}.lease_floors f where f.box = v_box and f.destination = v_destination), '-infinity'));
  select array_agg(older.seq) into v_replaced from unnest(v_keys) wanted cross join lateral (
    select m.seq from ${s}.messages m
    where hashtextextended(m.collapse_key, 0) = hashtextextended(wanted, 0) and m.collapse_key = wanted
      and m.box is not distinct from v_box and m.destination is not distinct from v_destination and m.state not in ('dead', 'merged') and not (m.seq in (select unnest(v_leased))) is true
    order by m.seq + 0 desc offset 1
  ) older;
  if v_replaced is not null then
    lowest := least(lowest, ${s}.wake(v_box, v_destination, ${s}.remove(v_replaced, 'collapsed', v_keep_history)));
  end if;
  update ${s}.messages m set collapsing = false where m.seq = any(v_new);
end $$;
`;

export const change = (s: string): string => `
-- Applies a change to those of args.seqs that are still in a state for it; returns how many.
create function ${s}.change(args jsonb) returns integer
language plpgsql 
  set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off set enable_incremental_sort = off
  set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare 
  v_box text := args->>'box';
  v_destination text := args->>'destination';
  v_keep_history boolean := args->'keepHistory';
  v_change text := args->>'change';
  v_given bigint[] := array(select jsonb_array_elements_text(args->'seqs')::bigint);
  v_leased bigint[];
  v_seqs bigint[];
  v_changed integer := 0;
begin
  for v_destination in select distinct m.destination from ${s}.messages m where m.seq = any(v_given) order by 1 loop
    perform ${s}.lock_queue(v_box, v_destination);
    v_leased := array(select unnest(l.seqs) from ${s}.leases l where l.box = v_box and l.destination = v_destination and l.claimed_at >= coalesce((select max(f.claimed_at) from ${s}.lease_floors f where f.box = v_box and f.destination = v_destination), '-infinity'));
    v_seqs := array(select m.seq from ${s}.messages m where m.seq = any(v_given) and m.box is not distinct from v_box and m.destination is not distinct from v_destination and case v_change
      when 'cancel' then m.state not in ('dead', 'merged') and not (m.seq in (select unnest(v_leased))) is true else m.state = 'dead' end);
    v_changed := v_changed + cardinality(v_seqs);
    if v_change = 'replay' then
      update ${s}.messages m set state = 'ready', due_at = clock_timestamp(), attempts = 0, progress = null,
        key_hash = ${s}.hash_key(v_box, v_destination, m.key), collapsing = m.collapse_key is not null
      where m.seq = any(v_seqs);
    else
      perform ${s}.wake(v_box, v_destination,
        ${s}.remove(v_seqs, case v_change when 'cancel' then 'cancelled' else 'resolved' end, v_keep_history));
    end if;
  end loop;
  return v_changed;
end $$;
`;

export const replayHistory = (s: string): string => `
create function ${s}.replay_history(args jsonb) returns integer
language plpgsql 
  set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off set enable_incremental_sort = off
  set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  v_copied integer;
begin
  insert into ${s}.messages (
    box, destination, state, created_at, due_at, scheduled_at, key_hash, max_retries, priority, rank, collapsing, id,
    event_type, key, aggregate_type, aggregate_id, source, message_id, idempotency_key, collapse_key, errors, metadata,
    schema_version, content_type, body)
  select box, destination, 'ready', created_at, clock_timestamp(), scheduled_at, ${s}.hash_key(box, destination, key),
    max_retries, priority, priority, collapse_key is not null, id, event_type, key, aggregate_type, aggregate_id, source,
    message_id, idempotency_key, collapse_key, coalesce(errors, '[]'), metadata, schema_version, content_type, body
  from ${s}.history h where h.seq = any(array(select jsonb_array_elements_text(args->'seqs')::bigint)) order by h.seq;
  get diagnostics v_copied = row_count;
  return v_copied;
end $$;
`;

export const heartbeat = (s: string): string => `
create function ${s}.heartbeat(args jsonb) returns void
language plpgsql as $$
declare
  v_box text := args->>'box';
  v_now timestamptz := clock_timestamp();
begin
  if args ? 'settings' and not exists(select from ${s}.boxes b where b.box = v_box and b.settings = args->>'settings') then
    insert into ${s}.boxes values (v_box, args->>'settings') on conflict (box) do update set settings = excluded.settings;
  end if;
  if args->>'report' is null then
    delete from ${s}.replicas r where r.box = v_box and r.replica = args->>'replica';
  else
    insert into ${s}.replicas values (v_box, args->>'replica', v_now, v_now + (args->'keepMs')::float8 * interval '1 millisecond', args->>'report')
    on conflict (box, replica) do update set seen_at = excluded.seen_at, expires_at = excluded.expires_at, report = excluded.report;
  end if;
  delete from ${s}.replicas r where r.box = v_box and r.replica = any(array(
    select o.replica from ${s}.replicas o where o.box = v_box and o.expires_at <= v_now for update skip locked));
end $$;
`;
