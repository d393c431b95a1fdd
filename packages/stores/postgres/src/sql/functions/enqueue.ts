import { millis, SAFE_PATH } from '../fragments.js';

/**
 * The defaults of `BoxConfig`, in the order of the columns of `enqueue_settings`. They are repeated here because a
 * released migration must not change when they do.
 */
const DEFAULTS = {
  payload_bytes: 1_048_576,
  payload_depth: 100,
  metadata_bytes: 16_384,
  name_bytes: 512,
  duplicates_seconds: 604_800,
  lock_keys: false,
};

const NAMES = [
  'event_type',
  'aggregate_type',
  'aggregate_id',
  'key',
  'id',
  'idempotency_key',
  'collapse_key',
  'schema_version',
  'tenant',
];

/**
 * The public function that writes a message from SQL. Callers pass its arguments by name, so later schemas may add
 * arguments but never rename one.
 */
export const enqueue = (s: string): string => `
-- It has its owner's rights, so that a writer needs none on the tables, where it could read messages or forge calls.
create function ${s}.enqueue(
  event_type text, payload jsonb default null, bytes bytea default null, content_type text default null,
  aggregate_type text default null, aggregate_id text default null, key text default null,
  unordered boolean default null, id text default null, metadata jsonb default null, schema_version text default null,
  delay interval default null, scheduled_at timestamptz default null, idempotency_key text default null,
  on_duplicate text default null, priority integer default null, collapse_key text default null,
  max_retries integer default null, outbox text default null, destinations text[] default null, notify boolean default null,
  tenant text default null, expires_in interval default null, expires_at timestamptz default null
) returns text
language plpgsql security definer ${SAFE_PATH} as $$
declare
  v_box text := coalesce(outbox, 'default');
  v_destinations text[] := coalesce(destinations, '{default}');
  v_delay_ms float8 := nullif(${millis('delay')}, 0);
  v_expires_in_ms float8 := ceil(${millis('expires_in')});
  v_settings ${s}.enqueue_settings;
  v_body bytea;
  v_row jsonb;
  v_args jsonb;
  v_original text;
begin
  select * into v_settings from ${s}.enqueue_settings e where e.outbox = v_box;
  if not found then v_settings := row(v_box, ${Object.values(DEFAULTS).join(', ')}); end if;

  perform ${s}.check_queues(v_box, v_destinations), ${s}.check_metadata(metadata, v_settings),
    ${NAMES.map((name) => `${s}.check_name('${name}', ${name}, v_settings)`).join(',\n    ')};
  perform ${s}.refuse(case
    when event_type is null then 'event_type is null, but must be text that is not empty.'
    when priority not between -32767 and 32767 then 'priority must be from -32767 to 32767.'
    when max_retries not between 0 and 1000000000 then 'max_retries must be from 0 to 1000000000.'
    when v_delay_ms not between 0 and 3153600000000 then 'delay must be from 0 to 36500 days.'
    when scheduled_at < '1970-01-01Z' or scheduled_at >= '10000-01-01Z'
      then 'scheduled_at must be in the years 1970 to 9999.'
    when delay is not null and scheduled_at is not null then 'delay cannot be given with scheduled_at. Leave one out.'
    when v_expires_in_ms not between 1 and 3153600000000 then 'expires_in must be from 1 millisecond to 36500 days.'
    when expires_at < '1970-01-01Z' or expires_at >= '10000-01-01Z' then 'expires_at must be in the years 1970 to 9999.'
    when expires_in is not null and expires_at is not null then 'expires_in cannot be given with expires_at. Leave one out.'
    when expires_in is not null and scheduled_at is not null
      then 'expires_in counts from the write, so it cannot be given with scheduled_at. Use expires_at.'
    when v_expires_in_ms <= v_delay_ms then 'expires_in counts from the write, so it must be more than delay.'
    when expires_at <= scheduled_at then 'expires_at must be later than scheduled_at, or the message could never be delivered.'
    when unordered and key is not null then 'key cannot be given with unordered. Leave one out.'
    when on_duplicate not in ('throw', 'ignore') then 'on_duplicate must be ''throw'' or ''ignore''.'
  end);
  content_type := coalesce(content_type, case when bytes is null then 'application/json' else 'application/octet-stream' end);
  v_body := ${s}.checked_body(payload, bytes, content_type, v_settings);

  -- A reminder for next week must not hold up its aggregate's other messages.
  if key is null and unordered is not true and v_delay_ms is null and scheduled_at is null then
    key := coalesce(aggregate_type || ':', '') || aggregate_id;
    perform ${s}.check_name('key (made of aggregate_type and aggregate_id)', key, v_settings);
  end if;
  -- A UUID v7: the time and the version, then the rest of a v4, which has the same variant.
  id := coalesce(id, (lpad(to_hex(floor(${millis('clock_timestamp()')})::bigint), 12, '0') || '7'
    || right(replace(gen_random_uuid()::text, '-', ''), 19))::uuid::text);

  v_row := jsonb_strip_nulls(jsonb_build_object(
    'index', 0, 'id', id, 'eventType', event_type, 'key', key, 'aggregateType', aggregate_type,
    'aggregateId', aggregate_id, 'idempotencyKey', idempotency_key, 'collapseKey', collapse_key, 'tenant', tenant,
    'priority', coalesce(priority, 0), 'maxRetries', max_retries, 'metadata', nullif(metadata, '{}')::text,
    'contentType', content_type, 'schemaVersion', schema_version, 'delayMs', v_delay_ms::numeric,
    'expiresAt', floor(extract(epoch from expires_at) * 1000), 'expiresInMs', v_expires_in_ms::numeric,
    'scheduledAt', floor(extract(epoch from scheduled_at) * 1000), 'start', 0, 'length', length(v_body)));
  select jsonb_build_object('box', 'outbox:' || v_box, 'rows', jsonb_agg(v_row || jsonb_build_object('destination', d)))
  into v_args from (select distinct unnest(v_destinations)) each_once(d);
  if v_settings.lock_keys then v_args := v_args || '{"lockKeys": true}'; end if;
  if idempotency_key is not null then
    v_args := v_args || jsonb_build_object('repeatKeys', jsonb_build_array(jsonb_build_array(0, id, idempotency_key)),
      'repeatWindowMs', v_settings.duplicates_seconds::numeric * 1000, 'onRepeat', 'skip');
  end if;

  v_original := ${s}.write(v_args, v_body)::jsonb->0->>1;
  if v_original is null then
    -- As a listening replica reads it: schema, box and sender.
    if notify then perform pg_notify('event_forge', '${s.slice(1, -1)} outbox:' || v_box || ' sql'); end if;
    return id;
  end if;
  if on_duplicate = 'ignore' then return v_original; end if;
  raise unique_violation using message = format(
    'Event Forge: message %s already has the idempotency key %s. Use another key, or pass on_duplicate => ''ignore''.',
    to_json(v_original), to_json(idempotency_key));
end $$;
revoke execute on function ${s}.enqueue from public;
`;
