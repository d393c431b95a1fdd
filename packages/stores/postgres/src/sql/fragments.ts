// Pieces of SQL that several functions share. Editing one changes every function that uses it: see functions/index.ts.
//
// In all of this SQL, `s` is the quoted schema name. `seq` is a message's sequence number, which orders a key's
// messages. Local variables begin with `v_`, and most parameters with `p_`.

/**
 * Planner settings for a function: use only index scans, and plan each statement once. The statistics of a queue table
 * are always out of date, so the planner cannot be left to choose.
 */
export const PLANNER = `
  set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off set enable_incremental_sort = off
  set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan`;

/**
 * Fixes the `search_path` of a function that any session may call, so that a caller's own object cannot take the place
 * of a built-in one.
 */
export const SAFE_PATH = 'set search_path = pg_catalog, pg_temp';

/** Declares the variables that every operation on a queue reads from its `args`. */
export const QUEUE_ARGS = `
  v_box text := args->>'box';
  v_destination text := args->>'destination';
  v_keep_history boolean := args->'keepHistory';`;

/** Whether a row belongs to the queue in `v_box` and `v_destination`. */
export const inQueue = (row: string): string => `${row}.box = v_box and ${row}.destination = v_destination`;

/** The queue's lease floor: a time before which none of its current leases was claimed. */
export const leaseFloor = (s: string): string =>
  `coalesce((select max(f.claimed_at) from ${s}.lease_floors f where ${inQueue('f')}), '-infinity')`;

/**
 * A condition that selects the queue's leases, as `l`. It starts at the lease floor, so that the scan skips the deleted
 * rows that an old snapshot keeps in the index.
 */
export const queueLeases = (s: string): string => `${inQueue('l')} and l.claimed_at >= ${leaseFloor(s)}`;

/** The same test as `inQueue`, in a form that no index can serve. It is for statements that must use another index. */
export const inQueueUnindexed = (row: string): string =>
  `${row}.box is not distinct from v_box and ${row}.destination is not distinct from v_destination`;

/**
 * The messages of one key, first to last, as `k`. It compares with `any(array[…])` because, given `=`, the planner
 * would see that the order is by `seq` alone and might scan the primary key for it.
 */
export const messagesOfKey = (s: string, hash: string, condition = 'true'): string => `
  ${s}.messages k where k.key_hash = any(array[${hash}]) and ${inQueueUnindexed('k')} and ${condition}
  order by k.key_hash, k.seq`;

/** Selects the `seq` values of a key's messages in order, from its index alone. `messagesOfKey` explains the array. */
export const ofKey = (s: string, hash: string, after: string, limit: string): string => `
  select k.seq from ${s}.messages k where k.key_hash = any(array[${hash}]) and k.key_hash is not null and k.seq > ${after}
  order by k.key_hash, k.seq limit ${limit}`;

/**
 * The messages with these `seq` values, as `m`. Only the primary key has them in this order. Without it, the planner
 * may look for them by walking through `messages_by_state`, and does so once it has seen the table empty.
 */
export const messagesBySeq = (s: string, seqs: string, condition = 'true', m = 'm'): string =>
  `${s}.messages ${m} where ${m}.seq = any(${seqs}) and ${condition} order by ${m}.seq`;

/**
 * The addresses of the messages with these `seq` values. An UPDATE or DELETE has no order by which to force the primary
 * key, so it takes `ctid = any(…)` of these.
 *
 * An update gives a row a new address. So if another transaction may be updating one, as for a leased message, get the
 * addresses from `lockedRows` instead. Waiting messages are only changed under the queue's lock.
 */
export const rowsOf = (s: string, seqs: string): string =>
  `array(select r.ctid from ${messagesBySeq(s, seqs, 'true', 'r')})`;

/** Like `rowsOf`, but it locks the rows. It has to be a statement of its own, so that the next sees what it waited for. */
export const lockedRows = (s: string, seqs: string, condition = 'true'): string =>
  `array(select m.ctid from ${messagesBySeq(s, seqs, condition)} for update)`;

/** Tests whether a value is in an array, in a form that always uses a hash. A plain `in` may become a nested loop. */
export const among = (value: string, array: string): string => `(${value} in (select unnest(${array}))) is true`;

export const arrayOf = (json: string, type: string): string =>
  `array(select jsonb_array_elements_text(${json})::${type})`;

export const millis = (time: string): string => `date_part('epoch', ${time}) * 1000`;
export const timeAt = (ms: string): string => `to_timestamp((${ms})::float8 / 1000)`;
export const interval = (ms: string): string => `(${ms})::float8 * interval '1 millisecond'`;

/**
 * Reads a list of `seq` values. It is sent as an array literal in a JSON string, which the server reads far faster than
 * JSON numbers.
 */
export const seqsOf = (json: string, field: string): string => `(${json}->>'${field}')::bigint[]`;

/**
 * The fields that few messages set, as JSON, or null if all have their defaults. `attempts` and `progress` need no
 * test, because a message that has either also has `errors`.
 */
const rareFields = (m: string): string => `
  case when ${m}.priority <> 0 or ${m}.expiries > 0 or ${m}.content_type <> 'application/json' or num_nonnulls(
    ${m}.idempotency_key, ${m}.collapse_key, ${m}.max_retries, ${m}.scheduled_at, ${m}.handlers, ${m}.handled, ${m}.errors) > 0
  then json_build_object(
    'idempotencyKey', ${m}.idempotency_key, 'collapseKey', ${m}.collapse_key, 'priority', ${m}.priority,
    'maxRetries', ${m}.max_retries, 'contentType', ${m}.content_type, 'scheduledAt', (${millis(`${m}.scheduled_at`)})::bigint,
    'attempts', ${m}.attempts, 'handlers', ${m}.handlers, 'handled', ${m}.handled, 'progress', ${m}.progress,
    'untouched', ${m}.errors is null and ${m}.expiries = 0) end`;

/** The part of `messageColumns` that schema version 1 has. */
export const firstColumns = (m: string, body = `encode(${m}.body, 'hex')`): string[] =>
  [
    ...['seq', 'id', 'event_type', 'key', 'aggregate_type', 'aggregate_id', 'source', 'message_id', 'metadata'].map(
      (column) => `${m}.${column}`,
    ),
    body,
    `(${millis(`${m}.created_at`)})::bigint`,
    rareFields(m),
    `${m}.schema_version`,
  ].map((column) => `${column}::text`);

/**
 * The columns of a message, as `decodeMessage` reads them. All are cast to text, so that the type parsers which an app
 * has installed in `pg` cannot alter them. Later schemas may only add columns at the end.
 */
export const messageColumns = (m: string, body?: string): string[] => [
  ...firstColumns(m, body),
  `${m}.tenant::text`,
  `case when ${m}.state = 'suspect' then ${m}.expiries end::text`,
  `(${millis(`${m}.expires_at`)})::bigint::text`,
  `(${millis(`${m}.written_at`)})::bigint::text`,
];

/**
 * The rank (effective priority) of the first message of a key: the highest priority among the key's messages.
 * Priorities above 0 are found through an index. For a negative priority, only the key's first 100 messages are looked
 * at.
 */
export const inheritedRank = (s: string, m: string): string => `coalesce(
  (select l.priority from ${s}.messages l
    where l.key_hash = any(array[${m}.key_hash]) and l.key_hash is not null and l.priority > 0 and l.priority > ${m}.priority
    order by l.key_hash desc, l.priority desc limit 1),
  greatest(${m}.priority, case when ${m}.priority < 0 then
    (select max(f.priority) from (select k.priority from ${messagesOfKey(s, `${m}.key_hash`, `k.seq >= ${m}.seq`)} limit 100) f) end))`;

/** Whether the message `m` has this collapse key, in the form that the index serves. */
export const hasCollapseKey = (m: string, collapseKey: string): string =>
  `hashtextextended(${m}.collapse_key, 0) = hashtextextended(${collapseKey}, 0) and ${m}.collapse_key = ${collapseKey}`;
