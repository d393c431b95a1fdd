/**
 * The columns that `messages` and `history` share. Text is UTF-8 in binary columns, so that it is compared byte for
 * byte.
 */
const SHARED_COLUMNS = {
  box_id: 'bigint not null',
  queue_id: 'bigint not null',
  // Epoch milliseconds, as a message has them. All other times are epoch microseconds.
  created_at: 'bigint not null',
  scheduled_at: 'bigint',
  // For a dead letter, when it became one.
  due_at: 'bigint not null',
  priority: 'smallint not null',
  attempts: 'integer not null default 0',
  max_retries: 'integer',
  box: 'blob not null',
  destination: 'blob not null',
  id: 'blob not null',
  event_type: 'blob not null',
  message_key: 'blob',
  aggregate_type: 'blob',
  aggregate_id: 'blob',
  source: 'blob',
  message_id: 'blob',
  idempotency_key: 'blob',
  collapse_key: 'blob',
  content_type: 'blob not null',
  schema_version: 'blob',
  handlers: 'longblob',
  handled: 'longblob',
  progress: 'longblob',
  // These two repeat the latest error, for searches.
  error_name: 'longblob',
  error_message: 'longblob',
  // Null as long as the message cannot have been sent.
  errors: 'longblob',
  metadata: 'longblob',
  body: 'longblob not null',
};

const sharedColumns = Object.entries(SHARED_COLUMNS)
  .map((column) => column.join(' '))
  .join(',\n  ');

/**
 * The tables as migration 1 creates them.
 *
 * - `messages.place` orders the messages within a state. A "lent" priority is a higher one from a later message of the
 *   key.
 * - `messages.left_lease` is the last lease that the message left. A lease with that number or a lower one no longer
 *   holds it.
 * - `messages.absorbed` lists the messages that were merged into this one.
 * - `leases.young_until` is the time until which a claim waits for this lease, rather than parking the messages behind
 *   it.
 * - `repeat_keys` has the idempotency keys and received message ids by which duplicates are recognised.
 * - `staged` has the parts of a list that is too long for one packet.
 */
const TABLES = {
  messages: `
  seq bigint not null auto_increment primary key,
  -- Ready by priority (urgent, ready or low), parked (behind its key), scheduled, retrying, suspect, dead or merged.
  -- A lease does not change it.
  state varbinary(9) not null,
  -- Its order within its state. Ready or suspect: minus its priority, or a lent one. Scheduled or retrying: due_at.
  -- Parked with a priority to lend: key_hash. Otherwise 0.
  place bigint not null,
  -- Null while the message holds no key. Two keys that collide are merely kept in order together.
  key_hash bigint,
  collapse_hash binary(16),
  -- Its queue_id while older messages with its collapse key have yet to be looked for.
  collapsing bigint not null default 0,
  -- The number of the last lease that it has left: the fence.
  left_lease bigint not null default 0,
  -- Leases that expired on it in a row.
  expiries integer not null default 0,
  size integer not null,
  -- The merged messages that leave when this one does.
  absorbed longblob,
  ${sharedColumns},
  index by_state (box_id, queue_id, state, place, seq),
  index by_key (key_hash, seq),
  index by_id (id(48)),
  index by_collapse_key (collapsing, collapse_hash)`,

  history: `
  seq bigint not null primary key,
  outcome varbinary(9) not null,
  finished_at bigint not null,
  ${sharedColumns},
  index by_finished_at (box_id, finished_at),
  index by_id (id(48))`,

  queues: `
  queue_id bigint not null primary key,
  last_lease bigint not null default 0,
  -- No lease of the queue has a lower number.
  lease_floor bigint not null default 0,
  -- The single active consumer.
  consumer blob,
  consumer_until bigint`,

  leases: `
  queue_id bigint not null,
  number bigint not null,
  box_id bigint not null,
  expires_at bigint not null,
  -- Until then, waiting for its keys is expected to cost less than parking the messages behind them.
  young_until bigint not null,
  -- Ended, but kept for the messages that an open transaction has marked.
  revoked boolean not null default false,
  -- Where the scan of its claim stopped, if any claimant would have taken the same messages.
  scanned_to bigint,
  -- None of its messages has a higher seq.
  last_seq bigint not null,
  consumer blob,
  -- No blob, since MariaDB makes a table on disk for each group_concat of those. The longest claim fits.
  entries varbinary(60000) not null,
  primary key (queue_id, number)`,

  repeat_keys: `
  hash binary(16) not null primary key,
  box_id bigint not null,
  -- 0 for a row that is only there to be locked.
  expires_at bigint not null,
  -- Changed by each writer that finds the row, so that row_count() tells it so under any connection flags.
  found bigint not null default 0,
  box blob not null,
  message_id blob,
  index by_expiry (box_id, expires_at)`,

  pauses: `
  box_id bigint not null,
  -- 0 stands for the whole box.
  queue_id bigint not null,
  box blob not null,
  destination blob,
  primary key (box_id, queue_id)`,

  boxes: `
  box_id bigint not null primary key,
  box blob not null,
  settings longblob not null`,

  replicas: `
  box_id bigint not null,
  replica_id bigint not null,
  seen_at bigint not null,
  expires_at bigint not null,
  box blob not null,
  replica blob not null,
  report longblob not null,
  primary key (box_id, replica_id)`,

  staged: `
  id varbinary(36) not null primary key,
  staged_at bigint not null,
  part longblob not null`,
};

export const tables = (t: string): string[] =>
  Object.entries(TABLES).map(
    ([name, columns]) => `create table if not exists ${t}${name} (${columns}\n) engine = InnoDB row_format = dynamic`,
  );
