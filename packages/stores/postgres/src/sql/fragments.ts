/** A queue table's statistics are always stale, so its functions keep to index scans and plan once. */
export const PLANNER = `
  set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off set enable_incremental_sort = off
  set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan`;

/** For functions that anyone's session may call: nothing on the caller's `search_path` can stand in for a built-in. */
export const SAFE_PATH = 'set search_path = pg_catalog, pg_temp';

/** Declares what every operation on a queue reads from its `args`. */
export const QUEUE_ARGS = `
  v_box text := args->>'box';
  v_destination text := args->>'destination';
  v_keep_history boolean := args->'keepHistory';`;

export const inQueue = (row: string): string => `${row}.box = v_box and ${row}.destination = v_destination`;

export const leaseFloor = (s: string): string =>
  `coalesce((select max(f.claimed_at) from ${s}.lease_floors f where ${inQueue('f')}), '-infinity')`;

/** Selects the queue's leases, as `l`, without walking over the ended ones that an old snapshot keeps. */
export const queueLeases = (s: string): string => `${inQueue('l')} and l.claimed_at >= ${leaseFloor(s)}`;

/** `inQueue` in a form that no index serves, for statements that must use another index. */
export const alsoInQueue = (row: string): string =>
  `${row}.box is not distinct from v_box and ${row}.destination is not distinct from v_destination`;

/**
 * The messages that hold a key, first to last, as `k`. With `=` the planner would see plain `seq` order, and might
 * walk the primary key for it.
 */
export const messagesOfKey = (s: string, hash: string, condition = 'true'): string => `
  ${s}.messages k where k.key_hash = any(array[${hash}]) and ${alsoInQueue('k')} and ${condition}
  order by k.key_hash, k.seq`;

/** A set-membership test that is always hashed. A plain `in` may become a nested loop over both arrays. */
export const among = (value: string, array: string): string => `(${value} in (select unnest(${array}))) is true`;

export const arrayOf = (json: string, type: string): string =>
  `array(select jsonb_array_elements_text(${json})::${type})`;

export const millis = (time: string): string => `date_part('epoch', ${time}) * 1000`;
export const timeAt = (ms: string): string => `to_timestamp((${ms})::float8 / 1000)`;
export const interval = (ms: string): string => `(${ms})::float8 * interval '1 millisecond'`;

/** Lists of `seq` travel as array literals in JSON strings, which are read far faster than JSON numbers. */
export const seqsOf = (json: string, field: string): string => `(${json}->>'${field}')::bigint[]`;

/** The fields that few messages have, as JSON; null when it has none. Attempts and progress never come without `errors`. */
const unusual = (m: string): string => `
  case when ${m}.priority <> 0 or ${m}.expiries > 0 or ${m}.content_type <> 'application/json' or num_nonnulls(
    ${m}.idempotency_key, ${m}.collapse_key, ${m}.max_retries, ${m}.scheduled_at, ${m}.handlers, ${m}.handled, ${m}.errors) > 0
  then json_build_object(
    'idempotencyKey', ${m}.idempotency_key, 'collapseKey', ${m}.collapse_key, 'priority', ${m}.priority,
    'maxRetries', ${m}.max_retries, 'contentType', ${m}.content_type, 'scheduledAt', (${millis(`${m}.scheduled_at`)})::bigint,
    'attempts', ${m}.attempts, 'handlers', ${m}.handlers, 'handled', ${m}.handled, 'progress', ${m}.progress,
    'untouched', ${m}.errors is null and ${m}.expiries = 0) end`;

/**
 * A message as `decodeMessage` reads it. All are text, which no type parser that an app has installed in `pg` alters.
 * Later schemas may only append.
 */
export const messageColumns = (m: string, body = `encode(${m}.body, 'hex')`): string[] =>
  [
    ...['seq', 'id', 'event_type', 'key', 'aggregate_type', 'aggregate_id', 'source', 'message_id', 'metadata'].map(
      (column) => `${m}.${column}`,
    ),
    body,
    `(${millis(`${m}.created_at`)})::bigint`,
    unusual(m),
    `${m}.schema_version`,
  ].map((column) => `${column}::text`);

/** The rank of a message that is first in its key. Only priorities above 0 are indexed; others are sampled. */
export const lentRank = (s: string, m: string): string => `greatest(
  ${m}.priority,
  (select max(l.priority) from ${s}.messages l where l.key_hash = ${m}.key_hash and l.priority > 0),
  case when ${m}.priority < 0 then
    (select max(f.priority) from (select k.priority from ${messagesOfKey(s, `${m}.key_hash`)} limit 100) f) end)`;

/** Whether the message `m` has this collapse key, in the form that the index serves. */
export const hasCollapseKey = (m: string, collapseKey: string): string =>
  `hashtextextended(${m}.collapse_key, 0) = hashtextextended(${collapseKey}, 0) and ${m}.collapse_key = ${collapseKey}`;
