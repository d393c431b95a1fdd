import { among, interval, PLANNER, timeAt } from '../fragments.js';
import { dueState } from '../lane-fragments.js';

/** The `insert … select` for `r`, which is one of `args.rows`. The caller may add a `from` clause. */
function insert(s: string, r: string): string {
  const text = (field: string): string => `(${r}->>'${field}')`;
  const integer = (field: string): string => `(${r}->'${field}')::integer`;
  const due = `coalesce(${timeAt(`${r}->'scheduledAt'`)}, v_now + ${interval(`${r}->'delayMs'`)})`;
  const columns = {
    box: 'v_box',
    destination: text('destination'),
    state: `case when ${due} > v_now then 'scheduled' else ${dueState('v_box', text('tenant'))} end`,
    created_at: `coalesce(${timeAt(`${r}->'createdAt'`)}, date_trunc('milliseconds', v_now))`,
    due_at: `greatest(${due}, v_now)`,
    scheduled_at: `date_trunc('milliseconds', ${due})`,
    expires_at: `coalesce(${timeAt(`${r}->'expiresAt'`)}, date_trunc('milliseconds', v_now) + ${interval(`${r}->'expiresInMs'`)})`,
    written_at: timeAt(`${r}->'writtenAt'`),
    key_hash: `${s}.hash_key(v_box, ${text('destination')}, ${text('key')})`,
    max_retries: integer('maxRetries'),
    priority: integer('priority'),
    rank: integer('priority'),
    collapsing: `${r} ? 'collapseKey'`,
    id: text('id'),
    event_type: text('eventType'),
    key: text('key'),
    aggregate_type: text('aggregateType'),
    aggregate_id: text('aggregateId'),
    source: text('source'),
    message_id: text('messageId'),
    idempotency_key: text('idempotencyKey'),
    collapse_key: text('collapseKey'),
    tenant: text('tenant'),
    metadata: text('metadata'),
    schema_version: text('schemaVersion'),
    content_type: text('contentType'),
    body: `substr(bodies, ${integer('start')} + 1, ${integer('length')})`,
  };
  return `insert into ${s}.messages (${Object.keys(columns).join(', ')}) select ${Object.values(columns).join(', ')}`;
}

/** Reserves the repeat keys of a write, which are how duplicates are recognised. An expired key is taken over. */
export const reserve = (s: string): string => `
-- Returns the repeats among args.repeatKeys as [index, original id] pairs, or null.
create function ${s}.reserve(args jsonb) returns jsonb
language plpgsql ${PLANNER} as $$
declare
  v_box text := args->>'box';
  v_now timestamptz := clock_timestamp();
  v_indexes integer[];
  v_ids text[];
  v_hashes bytea[];
  v_reserved bytea[];
  v_repeats jsonb;
begin
  select array_agg((r->0)::integer), array_agg(r->>1),
    array_agg(sha256(convert_to(length(v_box) || ':' || v_box || (r->>2), 'UTF8')))
  into v_indexes, v_ids, v_hashes from jsonb_array_elements(args->'repeatKeys') r;

  with reserved as (
    -- In hash order, so that two batches with the same keys cannot deadlock.
    insert into ${s}.repeat_keys as old (box, hash, message_id, expires_at)
    select distinct on (hash) v_box, hash, id, v_now + ${interval("args->'repeatWindowMs'")}
    from unnest(v_hashes, v_ids, v_indexes) r(hash, id, n) order by hash, n
    on conflict (hash) do update set message_id = excluded.message_id, expires_at = excluded.expires_at
    where old.expires_at <= v_now
    returning hash
  )
  select array_agg(hash) into v_reserved from reserved;
  if cardinality(v_reserved) = cardinality(v_hashes) then return null; end if;

  select jsonb_agg(jsonb_build_array(n, (select k.message_id from ${s}.repeat_keys k where k.hash = r.hash)) order by n)
  into v_repeats
  from (select hash, n, min(n) over (partition by hash) as first from unnest(v_hashes, v_indexes) r(hash, n)) r
  where n > first or not ${among('hash', 'v_reserved')};
  if args->>'onRepeat' = 'abort' then delete from ${s}.repeat_keys where hash = any(v_reserved); end if;
  return v_repeats;
end $$;
`;

/**
 * Stores messages, in the caller's transaction, and returns the duplicates that it found. The bodies come as one binary
 * parameter, so they are neither escaped nor parsed.
 */
export const write = (s: string): string => `
create function ${s}.write(args jsonb, bodies bytea) returns text
language plpgsql set plan_cache_mode = force_generic_plan as $$
declare
  v_box text := args->>'box';
  v_now timestamptz;
  v_repeats jsonb;
  v_skipped integer[];
  v_row jsonb;
begin
  if args ? 'lockKeys' then
    -- Before any seq is drawn, so that seq order is commit order. Sorted, so that two such calls cannot deadlock.
    perform pg_advisory_xact_lock(hash) from (
      select distinct ${s}.hash_key(v_box, r->>'destination', r->>'key') as hash
      from jsonb_array_elements(args->'rows') r where r ? 'key' order by 1
    ) keys;
  end if;
  if args ? 'repeatKeys' then
    v_repeats := ${s}.reserve(args);
    if v_repeats is not null and args->>'onRepeat' = 'abort' then return v_repeats; end if;
    v_skipped := array(select (r->0)::integer from jsonb_array_elements(v_repeats) r);
  end if;

  v_now := clock_timestamp();
  if v_repeats is null and jsonb_array_length(args->'rows') = 1 then
    -- Without a scan to set up, this is the cheaper statement, and it is the one inside most requests.
    v_row := args->'rows'->0;
    ${insert(s, 'v_row')};
  else
    -- The rows are scanned in array order and joined to nothing, so seq follows that order.
    ${insert(s, 'r')} from jsonb_array_elements(args->'rows') r
    where v_repeats is null or not ${among("(r->'index')::integer", 'v_skipped')};
  end if;
  return coalesce(v_repeats, '[]');
end $$;
`;
