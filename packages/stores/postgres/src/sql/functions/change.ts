import { alsoInQueue, among, arrayOf, PLANNER, QUEUE_ARGS, queueLeases } from '../001/fragments.js';
import { hasCollapseKey } from './collapse.js';

/** What operators do to messages. Where several queues are locked, it is in the order of their names. */
export const operate = (s: string): string => `
-- Applies a change to those of args.seqs that are still in a state for it; returns how many.
-- A message is cancelled only if all that were merged into it are among args.seqs too.
create or replace function ${s}.change(args jsonb) returns integer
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
      when 'cancel' then m.state not in ('dead', 'merged') and not ${among('m.seq', 'v_leased')}
        and (m.absorbed is null or m.absorbed <@ v_given)
      else m.state = 'dead' end);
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

create or replace function ${s}.replay_history(args jsonb) returns integer
language plpgsql ${PLANNER} as $$
declare
  v_copied integer;
begin
  insert into ${s}.messages (
    box, destination, state, created_at, due_at, scheduled_at, key_hash, max_retries, priority, rank, collapsing, id,
    event_type, key, aggregate_type, aggregate_id, source, message_id, idempotency_key, collapse_key, errors, metadata,
    schema_version, content_type, body, collapse_role)
  select box, destination, 'ready', created_at, clock_timestamp(), scheduled_at, ${s}.hash_key(box, destination, key),
    max_retries, priority, priority, collapse_key is not null, id, event_type, key, aggregate_type, aggregate_id, source,
    message_id, idempotency_key, collapse_key, coalesce(errors, '[]'), metadata, schema_version, content_type, body,
    case when collapse_key is not null then coalesce((
      select 'replaced' from ${s}.messages m
      where ${hasCollapseKey('m', 'h.collapse_key')} and m.seq + 0 > h.seq
        and m.box is not distinct from h.box and m.destination is not distinct from h.destination
        and m.collapse_role is null and m.absorbed is null and m.state not in ('dead', 'merged')
      limit 1), 'copy') end
  from ${s}.history h where h.seq = any(${arrayOf("args->'seqs'", 'bigint')}) order by h.seq;
  get diagnostics v_copied = row_count;
  return v_copied;
end $$;
`;
