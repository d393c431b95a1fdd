import { ERROR_HISTORY_LENGTH } from '../../../../kit/src/internal.js';
import { INTEGER, MILLIS, TEXT } from './procedure.js';
import { LENGTH_DIGITS, recordSql, SEPARATOR_SQL } from './record.js';

// Pieces of SQL that several procedures share. Editing one changes every procedure that uses it: see
// procedures/index.ts.
//
// In all of this SQL, `t` is the table prefix, and `seq` is a message's sequence number, which orders a key's messages.
// Parameters begin with `p_` and local variables with `v_`. Read tables only with `select … into`: a subquery in `set`
// or `if` locks what it reads, and would wait for writers. `limit 1000000` on a derived table only keeps the optimizer
// from merging it into the outer query.

/** The time in epoch microseconds, whatever the session's time zone. In a procedure, each statement reads it anew. */
export const NOW = "timestampdiff(microsecond, '1970-01-01 00:00:00', utc_timestamp(6))";
export const micros = (millis: string): string => `cast(round((${millis}) * 1000) as signed)`;

const sha = (parts: readonly string[]): string => `sha2(concat(${parts.join(`, ${SEPARATOR_SQL}, `)}), 256)`;
/** A 60-bit hash of the parts, which identifies a box, queue or key. It is null if any part is. */
export const idOf = (...parts: string[]): string => `cast(conv(left(${sha(parts)}, 15), 16, 10) as signed)`;
/** A 128-bit hash of the parts, for uses where a collision would drop a message. */
export const hashOf = (...parts: string[]): string => `unhex(left(${sha(parts)}, 32))`;

/** How many bytes of the event type a `lane` begins with. */
export const LANE_TYPE_BYTES = 48;
/**
 * The value of `lane`, which identifies an event type and source. It begins with the type, so that the lanes which a
 * pattern such as `order.*` can match are next to each other in the index. `encode-claim.ts` works out
 * the same value in the client.
 */
export const laneOf = (eventType: string, source: string): string =>
  `concat(left(${eventType}, ${LANE_TYPE_BYTES}), ${SEPARATOR_SQL}, ${hashOf(eventType, `ifnull(${source}, x'fe')`)})`;
/** The value of `tenant_hash`. `encode-claim.ts` works out the same number in the client. */
export const tenantHashOf = (tenant: string): string => `ifnull(${idOf(tenant)}, 0)`;

/** The parameters that name a box. `QUEUE` adds those of one queue. */
export const BOX = { box: TEXT, keepHistory: INTEGER };
export const QUEUE = { ...BOX, destination: TEXT, leaseMs: MILLIS, maxRetries: INTEGER, deadLettersHoldKey: INTEGER };
export const DECLARE_BOX = `
  declare v_box bigint default ${idOf('p_box')};`;
export const DECLARE_QUEUE = `${DECLARE_BOX}
  declare v_queue bigint default ${idOf('p_box', 'p_destination')};`;
/** The parameters by which one procedure passes a box and queue to another. */
export const IDS = { boxId: INTEGER, queueId: INTEGER };
export const DECLARE_IDS = `
  declare v_box bigint default p_boxId;
  declare v_queue bigint default p_queueId;`;

// Procedures have no arrays. So a list is a string of numbers or entries joined by commas, and null when empty. An
// entry describes a message as [seq,size,place,key hash or 0]. Searching a list for "[seq," finds a message, and
// searching it for ",hash]" finds a key.
export const append = (list: string, more: string): string =>
  `if(${list} is null, ${more}, concat_ws(',', ${list}, ${more}))`;
export const entry = (m: string, place = `${m}.place`): string =>
  `concat('[', ${m}.seq, ',', ${m}.size, ',', ${place}, ',', ifnull(${m}.key_hash, 0), ']')`;
export const countOf = (entries: string): string => `(length(${entries}) - length(replace(${entries}, '[', '')))`;
export const hasSeq = (entries: string, seq: string): string =>
  `(locate(concat('[', ${seq}, ','), ifnull(${entries}, '')) > 0)`;
export const hasKey = (entries: string, hash: string): string =>
  `(locate(concat(',', ${hash}, ']'), ifnull(${entries}, '')) > 0)`;
export const hasNumber = (numbers: string, number: string): string =>
  `(locate(concat(',', ${number}, ','), concat(',', ifnull(${numbers}, ''), ',')) > 0)`;

/** Turns a list into rows. `seqsIn` does so for a list of numbers, as `j`, and `entriesIn` for entries, as `e`. */
export const tableOf = (list: string, columns: string): string =>
  `json_table(convert(concat('[', ${list}, ']') using utf8mb4), '$[*]' columns (${columns}))`;
export const seqsIn = (list: string): string => `${tableOf(list, "seq bigint path '$'")} j`;
export const entriesIn = (list: string): string =>
  `${tableOf(list, ['seq', 'size', 'place', 'key_hash'].map((name, at) => `${name} bigint path '$[${at}]'`).join())} e`;

/** Wraps a `json_table` in a derived table, because MySQL refuses `for update` in a query that joins one directly. */
export const lockable = (j: string): string => `(select j.* from ${j} limit 1000000) j`;

const lookUp = (j: string, table: string): string =>
  `${j} straight_join ${table} m force index (primary) on m.seq = j.seq`;
/**
 * The messages with these `seq` values, as `m`, each found by primary key. The optimizer would scan a small table, and
 * a scan would wait for writers' uncommitted rows.
 */
export const messagesIn = (t: string, seqs: string, table = 'messages'): string => lookUp(seqsIn(seqs), t + table);
/** The same, for a `select … for update`. */
export const messagesToLock = (t: string, seqs: string): string => lookUp(lockable(seqsIn(seqs)), `${t}messages`);

/** Higher than any `seq`, time or 60-bit hash. */
export const HIGHEST = '4611686018427387904';

/**
 * Tests the first column of an index, where further conditions give a range. With a plain `=`, the optimizer may read
 * all entries with that value from their start. An `order by` must begin with the column. The second value sorts last,
 * because MariaDB would walk from a low one over all the deleted entries at the start of the index.
 */
export const startsRange = (column: string, value: string): string => `${column} in (${value}, ${HIGHEST})`;

/**
 * A further condition, which is always true. Reading a blob keeps MySQL from fetching up to 1,000 rows ahead, which it
 * otherwise does whatever the limit, and over any number of deleted ones. It also keeps MySQL from scanning a whole
 * index that covers the query, as it does when it believes the table to be tiny. MariaDB takes it for a comment.
 */
export const NO_READ_AHEAD = "/*!80000 and m.event_type <> x'ff' */";

/** The queue's messages in one state, as `m`, in the order of `place, seq`. */
export const inState = (t: string, state: string): string =>
  `${t}messages m force index (by_state) where m.box_id = v_box and m.queue_id = v_queue and m.state = ${state}`;

/** The messages of one key, as `k`. The test of `message_key` is always true, and does what `NO_READ_AHEAD` does. */
export const ofKey = (t: string, hash: string): string =>
  `${t}messages k force index (by_key) where k.key_hash = ${hash} and k.queue_id = v_queue and k.message_key is not null`;

/** The `seq` of a key's first message, or of the one `offset` places after it. */
export const nthOfKey = (t: string, hash: string, offset = 0): string =>
  `(select k.seq from ${ofKey(t, hash)} order by k.key_hash, k.seq limit 1 offset ${offset})`;

/** The states of a ready message, in the order in which a claim scans them: positive, zero and negative priority. */
export const READY = "'urgent', 'ready', 'low'";
export const readyState = (priority: string): string =>
  `case sign(${priority}) when 1 then 'urgent' when 0 then 'ready' else 'low' end`;

/** The value for `collapsing` that makes the next claim look for other messages with this one's collapse key. */
export const COLLAPSING_MARK = 'if(m.collapse_hash is null, 0, m.queue_id)';

/**
 * The queue's leases, as `l`. It starts at the queue's lease floor, to skip the deleted rows that InnoDB has yet to
 * purge.
 */
export const queueLeases = (t: string): string => `${t}leases l where l.queue_id = v_queue
  and l.number >= (select q.lease_floor from ${t}queues q where q.queue_id = v_queue)`;

/**
 * Takes the queue's lock, which is its row in `queues`. Whatever leases, parks, wakes or removes waiting messages holds
 * it. Its holder never waits for a leased message's row, so a handler's transaction cannot hold up the queue.
 */
export const lockQueue = (t: string): string =>
  `insert into ${t}queues (queue_id) values (v_queue) on duplicate key update queue_id = queue_id;`;

export const LEASE_LOST = "signal sqlstate 'EF001' set message_text = 'lease lost';";

/** Moves the first value of a list into a variable. A list that has none left is ''. */
export const shift = (list: string, variable: string): string =>
  `set ${variable} = substring_index(${list}, ',', 1); set ${list} = substring(${list}, length(${variable}) + 2);`;

/** Runs `body` with each number of a list in `v_item`. */
export const eachNumber = (list: string, body: string): string => `begin
  declare v_rest longblob default ${list};
  declare v_item bigint;
  while v_rest <> '' do
    set v_item = substring_index(v_rest, ',', 1);
    set v_rest = substring(v_rest, length(v_item) + 2);
    ${body}
  end while;
end;`;

/**
 * Marks the end of one part of a list. The id of the next part follows, which the client has put in the table `staged`
 * because the whole list would not fit in a packet.
 */
export const CONTINUED = '>';

/** Runs `body` with each record of a list in `v_record`. */
export const eachRecord = (t: string, list: string, body: string): string => `begin
  declare v_at bigint default 1;
  declare v_record longblob;
  while v_at <= length(${list}) do
    if substring(${list}, v_at, 1) = '${CONTINUED}' then
      call ${t}unstage(substring(${list}, v_at + 1), ${list});
      set v_at = 1;
    end if;
    set v_record = substring(${list}, v_at + ${LENGTH_DIGITS}, cast(substring(${list}, v_at, ${LENGTH_DIGITS}) as signed));
    set v_at = v_at + ${LENGTH_DIGITS} + length(v_record);
    ${body}
  end while;
end;`;

/**
 * Runs `body` for each queue of the box that has messages. It goes by queue id, the order in which queues must be
 * locked.
 */
export const eachQueue = (t: string, body: string): string => `begin
  declare v_queue bigint default -1;
  declare v_destination blob;
  queues: loop
    set v_destination = null;
    select m.queue_id, m.destination into v_queue, v_destination from ${t}messages m force index (by_state)
    where m.box_id in (v_box, -1) and m.queue_id > v_queue order by m.box_id, m.queue_id limit 1;
    if v_destination is null then leave queues; end if;
    ${body}
  end loop;
end;`;

/**
 * The byte before each new error that the client sends. `withErrors` replaces it with a line break, the attempt and the
 * time.
 */
export const NEW_ERROR = '\x01';
/** A message's errors with new ones appended, one on each line. Only the latest are kept. */
export const withErrors = (errors: string, attempt: string): string => `substring_index(
  concat(ifnull(m.errors, ''), replace(${errors}, x'01', concat(x'0a', ${attempt}, ' ', ${NOW} div 1000, ' '))),
  x'0a', -${ERROR_HISTORY_LENGTH})`;

/**
 * Adds a line to a list of handlers unless it is there already. Each line is a JSON array, and the client joins them.
 */
export const withLine = (lines: string, line: string): string =>
  `if(${line} is null or locate(${line}, ${lines}) > 0, ${lines}, concat_ws(x'0a', ${lines}, ${line}))`;

/**
 * A message without its body, as `decodeMessage` reads it. The fields that few messages set come last, and are left out
 * if all have their defaults.
 */
export const MESSAGE_RECORD = `concat_ws(${SEPARATOR_SQL},
  ${recordSql(
    ...'seq id event_type message_key aggregate_type aggregate_id source message_id metadata content_type schema_version created_at tenant written_at'
      .split(' ')
      .map((column) => `m.${column}`),
  )},
  if(m.priority = 0 and m.max_retries is null and m.scheduled_at is null and m.expires_at is null
    and coalesce(m.idempotency_key, m.collapse_key, m.handlers, m.handled, m.errors) is null, null, ${recordSql(
      ...'priority max_retries scheduled_at idempotency_key collapse_key attempts handlers handled progress'
        .split(' ')
        .map((column) => `m.${column}`),
      'm.errors is not null',
      'm.expires_at',
    )}))`;

/** The lower of two numbers, either of which may be null. */
export const lower = (a: string, b: string): string => `least(ifnull(${a}, ${b}), ifnull(${b}, ${a}))`;

/** Selects 1 if the queue has a message that is still to be collapsed. */
export const anyCollapsing = (t: string): string =>
  `(select 1 from ${t}messages m force index (by_collapse_key) where m.collapsing = v_queue limit 1)`;

/** The columns that `messages` and `history` have in common. They are copied from one table to the other. */
export const HISTORY_COLUMNS = [
  'box_id',
  'queue_id',
  'created_at',
  'scheduled_at',
  'due_at',
  'priority',
  'attempts',
  'max_retries',
  'box',
  'destination',
  'id',
  'event_type',
  'message_key',
  'aggregate_type',
  'aggregate_id',
  'source',
  'message_id',
  'idempotency_key',
  'collapse_key',
  'content_type',
  'schema_version',
  'handlers',
  'handled',
  'progress',
  'error_name',
  'error_message',
  'errors',
  'metadata',
  'body',
  'tenant',
  'expires_at',
  'written_at',
];
