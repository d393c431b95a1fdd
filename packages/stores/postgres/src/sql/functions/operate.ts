import { alsoInQueue, among, arrayOf, inQueue, interval, PLANNER, QUEUE_ARGS, queueLeases } from './fragments.js';

const COUNTS = ['pending', 'scheduled', 'retrying', 'inFlight', 'dead'];

const counted = (s: string, condition: string, order: string): string => `
  select count(*) as n, min(due_at) as oldest from (
    select m.due_at from ${s}.messages m where ${inQueue('m')} and ${condition} order by ${order} limit v_cap
  ) sample`;

const waiting = (s: string, state: string): string =>
  counted(s, `m.state = '${state}' and not ${among('m.seq', 'v_leased')}`, 'm.rank desc, m.seq');

/** What operators do to a box. Where several queues are locked, it is in the order of their names. */
export const operate = (s: string): string => `
-- Finishes collapsing, so that a reader does not see messages that have been replaced.
create function ${s}.collapse_box(args jsonb) returns void
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
begin
  for v_destination in select ${s}.destinations(v_box) loop
    continue when (select true from ${s}.messages m where m.collapsing and ${inQueue('m')} order by m.seq limit 1) is null;
    perform ${s}.lock_queue(v_box, v_destination);
    while (select more from ${s}.collapse(v_box, v_destination, v_keep_history)) loop end loop;
  end loop;
end $$;

create function ${s}.queues(args jsonb) returns table(destination text, pending bigint, scheduled bigint,
  retrying bigint, "inFlight" bigint, dead bigint, "oldestPendingSeconds" float8)
language plpgsql stable ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_cap integer := args->'cap';
  v_now timestamptz := clock_timestamp();
  v_leased bigint[];
begin
  for v_destination in select ${s}.destinations(v_box) loop
    v_leased := array(select unnest(l.seqs) from ${s}.leases l where ${queueLeases(s)} and l.expires_at > v_now);
    return query select v_destination, ready.n + parked.n + suspect.n + due.n, later.n, failed.n,
      (select count(*) from ${s}.messages m where m.seq = any(v_leased)), buried.n,
      date_part('epoch', v_now - least(v_now, ready.oldest, parked.oldest, suspect.oldest, due.oldest, failed.oldest))
    from (${waiting(s, 'ready')}) ready, (${waiting(s, 'parked')}) parked, (${waiting(s, 'suspect')}) suspect,
      (${counted(s, "m.state = 'scheduled' and m.due_at <= v_now", 'm.due_at')}) due,
      (${counted(s, "m.state = 'scheduled' and m.due_at > v_now", 'm.due_at')}) later,
      (${counted(s, "m.state = 'retrying'", 'm.due_at')}) failed,
      (${counted(s, "m.state = 'dead'", 'm.due_at')}) buried;
  end loop;
end $$;

create function ${s}.stats(args jsonb) returns json
language sql stable as $$
  select json_build_object(
    ${COUNTS.map((name) => `'${name}', coalesce(sum(q."${name}"), 0)`).join(', ')},
    'oldestPendingSeconds', coalesce(max(q."oldestPendingSeconds"), 0))
  from ${s}.queues(args) q
$$;

-- Applies a change to those of args.seqs that are still in a state for it; returns how many.
create function ${s}.change(args jsonb) returns integer
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_change text := args->>'change';
  v_given bigint[] := ${arrayOf("args->'seqs'", 'bigint')};
  v_leased bigint[];
  v_seqs bigint[];
  v_changed integer := 0;
begin
  for v_destination in select distinct m.destination from ${s}.messages m where m.seq = any(v_given) order by 1 loop
    perform ${s}.lock_queue(v_box, v_destination);
    v_leased := array(select unnest(l.seqs) from ${s}.leases l where ${queueLeases(s)});
    v_seqs := array(select m.seq from ${s}.messages m where m.seq = any(v_given) and ${alsoInQueue('m')} and case v_change
      when 'cancel' then m.state not in ('dead', 'merged') and not ${among('m.seq', 'v_leased')} else m.state = 'dead' end);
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

create function ${s}.replay_history(args jsonb) returns integer
language plpgsql ${PLANNER} as $$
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
  from ${s}.history h where h.seq = any(${arrayOf("args->'seqs'", 'bigint')}) order by h.seq;
  get diagnostics v_copied = row_count;
  return v_copied;
end $$;

create function ${s}.set_paused(args jsonb) returns void
language plpgsql as $$
declare ${QUEUE_ARGS}
begin
  if (args->'paused')::boolean then
    insert into ${s}.pauses values (v_box, v_destination) on conflict do nothing;
  else
    delete from ${s}.pauses p where ${inQueue('p')};
  end if;
end $$;

create function ${s}.sweep(args jsonb) returns json
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_limit integer := args->'limit';
  v_now timestamptz := clock_timestamp();
  v_seqs bigint[] := '{}';
  v_history integer;
  v_repeat_keys integer;
begin
  if not pg_try_advisory_xact_lock(hashtextextended('${s}' || v_box, 2)) then return 'null'; end if;

  delete from ${s}.history where seq = any(array(
    select h.seq from ${s}.history h where h.box = v_box and h.finished_at < v_now - ${interval("args->>'historyMs'")}
    order by h.finished_at limit v_limit));
  get diagnostics v_history = row_count;

  -- A writer that is taking over an expired key has it locked.
  delete from ${s}.repeat_keys where hash = any(array(
    select k.hash from ${s}.repeat_keys k where k.box = v_box and k.expires_at <= v_now
    order by k.expires_at limit v_limit for update skip locked));
  get diagnostics v_repeat_keys = row_count;

  if args->>'deadLettersMs' is not null then
    for v_destination in select ${s}.destinations(v_box) loop
      -- Locked first, so that a dead letter cannot be replayed and die again between this and its removal.
      perform ${s}.lock_queue(v_box, v_destination);
      v_seqs := v_seqs || array(select m.seq from ${s}.messages m
        where ${inQueue('m')} and m.state = 'dead' and m.due_at < v_now - ${interval("args->>'deadLettersMs'")}
        order by m.due_at limit v_limit - cardinality(v_seqs));
    end loop;
  end if;
  return json_build_object('history', v_history, 'repeatKeys', v_repeat_keys, 'deadLetters',
    ${s}.change(args || jsonb_build_object('change', 'resolve', 'seqs', v_seqs, 'keepHistory', false)));
end $$;
`;
