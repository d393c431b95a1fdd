// The audit log, and the two changes that came with it: amending and erasing.
import { arrayOf, inQueueUnindexed, interval, messagesBySeq, PLANNER, QUEUE_ARGS } from '../fragments.js';

/** Saves an entry of the audit log. */
export const saveAuditEntry = (s: string): string => `
-- Saves args.audit, if there is one, or adds to its count.
create function ${s}.save_audit_entry(args jsonb, p_count bigint) returns void
language plpgsql as $$
declare
  v_now timestamptz := clock_timestamp();
begin
  if not args ? 'audit' then return; end if;
  insert into ${s}.audit as a (id, box, at_ms, expires_at, count, details)
  values (args->'audit'->>'id', args->>'box', floor(date_part('epoch', v_now) * 1000),
    v_now + ${interval("args->'audit'->>'keepMs'")}, p_count, args->'audit'->>'details')
  on conflict (id) do update set count = a.count + excluded.count;
end $$;
`;

/** Records a change in the transaction that has made it. */
export const recordChange = (s: string): string => `
-- Returns p_changed.
create function ${s}.record_change(args jsonb, p_changed integer) returns integer
language plpgsql as $$
begin
  if p_changed > 0 and args ? 'audit' then perform ${s}.save_audit_entry(args, p_changed); end if;
  return p_changed;
end $$;
`;

/** Replaces the content of a dead letter. */
export const amend = (s: string): string => `
-- Returns 1, or 0 if args.seq is not a dead letter.
create function ${s}.amend(args jsonb) returns integer
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_payload jsonb := args->'payload';
  v_rows tid[];
begin
  perform ${s}.lock_queue(v_box, v_destination);
  -- An open transaction may be replaying it. Waiting for that would hold up the queue.
  v_rows := array(select m.ctid
    from ${messagesBySeq(s, "array[(args->'seq')::bigint]", `${inQueueUnindexed('m')} and m.state is not distinct from 'dead'`)}
    for update skip locked);
  update ${s}.messages m set
    metadata = case when args ? 'metadata' then args->>'metadata' else m.metadata end,
    schema_version = case when v_payload is null then m.schema_version else v_payload->>'schemaVersion' end,
    content_type = coalesce(v_payload->>'contentType', m.content_type),
    body = coalesce(decode(v_payload->>'body', 'base64'), m.body)
  where m.ctid = any(v_rows);
  return cardinality(v_rows);
end $$;
`;

/** Deletes finished messages. */
export const eraseHistory = (s: string): string => `
create function ${s}.erase_history(args jsonb) returns integer
language plpgsql ${PLANNER} as $$
declare
  v_erased integer;
begin
  delete from ${s}.history h where h.seq = any(${arrayOf("args->'seqs'", 'bigint')});
  get diagnostics v_erased = row_count;
  return v_erased;
end $$;
`;
