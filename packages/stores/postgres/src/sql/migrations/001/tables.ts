/**
 * Storage settings that vacuum a table after a fixed number of deleted rows, rather than a share of its size. Rows pass
 * through a queue table far faster than it grows.
 */
const vacuumAfter = (rows: number): string =>
  `with (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = ${rows}, autovacuum_vacuum_cost_delay = 0,
    vacuum_truncate = false)`;

/**
 * The tables as migration 1 creates them. Later migrations alter them. Every table has a primary key, because without
 * one a publication "for all tables" would make its deletes fail.
 *
 * - `messages.rank` is the priority by which claims order a message: its own, or a higher one from a later message of
 *   its key.
 * - `messages.absorbed` lists the messages that were merged into this one.
 * - `leases.young_until` is the time until which a claim waits for this lease, rather than parking the messages behind
 *   it.
 * - `lease_floors` tells a scan of `leases` where to start, so that it skips deleted rows.
 * - `repeat_keys` has the idempotency keys and received message ids by which duplicates are recognised.
 */
export const tables = (s: string): string => `
create table ${s}.messages (
  seq bigint generated always as identity primary key,
  created_at timestamptz not null,
  -- For a dead letter, when it became one.
  due_at timestamptz not null,
  scheduled_at timestamptz,
  -- Null while the message holds no key. Two keys that collide are merely kept in order together.
  key_hash bigint,
  attempts integer not null default 0,
  max_retries integer,
  -- Leases that expired on it in a row.
  expiries integer not null default 0,
  priority smallint not null,
  -- Its priority, or a higher one lent by a message behind it.
  rank smallint not null,
  -- Older messages with its collapse key have yet to be looked for.
  collapsing boolean not null default false,
  box text collate "C" not null,
  destination text collate "C" not null,
  -- ready, parked (behind its key), scheduled, retrying, suspect, dead or merged. A lease does not change it.
  state text collate "C" not null,
  id text collate "C" not null,
  event_type text collate "C" not null,
  key text collate "C",
  aggregate_type text collate "C",
  aggregate_id text collate "C",
  source text collate "C",
  message_id text collate "C",
  idempotency_key text collate "C",
  collapse_key text collate "C",
  handlers text[],
  handled text[],
  progress text,
  -- The merged messages that leave when this one does.
  absorbed bigint[],
  -- Null until it may have been sent.
  errors jsonb,
  metadata text,
  schema_version text,
  content_type text not null,
  body bytea not null
) ${vacuumAfter(10_000)};

create index messages_by_state on ${s}.messages (box, destination, state, rank desc, seq);
create index messages_by_due_at on ${s}.messages (box, destination, state, due_at)
  where state in ('scheduled', 'retrying', 'dead');
create index messages_dead on ${s}.messages (box, seq) where state = 'dead';
create index messages_by_id on ${s}.messages (id);
create index messages_by_key on ${s}.messages (key_hash, seq) where key_hash is not null;
create index messages_to_wake on ${s}.messages (key_hash, priority)
  where key_hash is not null and (priority <> 0 or state = 'parked');
create index messages_by_collapse_key on ${s}.messages (hashtextextended(collapse_key, 0))
  where collapse_key is not null;
create index messages_collapsing on ${s}.messages (box, destination, seq) where collapsing;

-- One row per claim, so that a delivered message costs one insert and one delete.
create table ${s}.leases (
  token text collate "C" primary key,
  box text collate "C" not null,
  destination text collate "C" not null,
  claimed_at timestamptz not null,
  expires_at timestamptz not null,
  -- Until then, waiting for its keys is expected to cost less than parking the messages behind them.
  young_until timestamptz not null,
  -- Ended, but kept for the messages that an open transaction has marked.
  revoked boolean not null default false,
  -- The single active consumer that claimed it, if one did.
  consumer text,
  -- Where its claim's scan stopped, if any claimant would have taken the same messages.
  scanned_to bigint,
  -- None of seqs is higher.
  last_seq bigint not null,
  seqs bigint[] not null,
  -- The key of each of seqs.
  key_hashes bigint[] not null
) ${vacuumAfter(200)};
-- Compressing these, or moving them out of a row that fits its page, would take longer than writing them.
alter table ${s}.leases set (toast_tuple_target = 8160);
alter table ${s}.leases alter seqs set storage external, alter key_hashes set storage external;
create index leases_by_queue on ${s}.leases (box, destination, claimed_at);

-- No lease of the queue was claimed before this, or ever will be. It only rises, and is part of the key, so that a
-- backward scan meets the present row before any deleted one.
create table ${s}.lease_floors (
  box text collate "C" not null,
  destination text collate "C" not null,
  claimed_at timestamptz not null,
  primary key (box, destination, claimed_at)
) ${vacuumAfter(200)};

-- Its own columns come first, so that a column added to both tables keeps them aligned.
create table ${s}.history (
  outcome text not null,
  finished_at timestamptz not null,
  like ${s}.messages,
  primary key (seq)
);
create index history_by_finished_at on ${s}.history (box, finished_at);
create index history_by_id on ${s}.history (id);

create table ${s}.repeat_keys (
  box text collate "C" not null,
  hash bytea not null,
  message_id text not null,
  expires_at timestamptz not null,
  primary key (hash)
);
create index repeat_keys_by_expiry on ${s}.repeat_keys (box, expires_at);

-- An empty destination stands for the whole box.
create table ${s}.pauses (
  box text collate "C" not null,
  destination text collate "C" not null,
  primary key (box, destination)
);

create table ${s}.active_consumers (
  box text collate "C" not null,
  destination text collate "C" not null,
  consumer text not null,
  expires_at timestamptz not null,
  primary key (box, destination)
);

-- What tools must respect when they change a box, as its latest replica told it.
create table ${s}.boxes (
  box text collate "C" primary key,
  settings text not null
);

-- Unlogged, so that the heartbeats of idle replicas give backups and standbys no rows to carry.
create unlogged table ${s}.replicas (
  box text collate "C" not null,
  replica text collate "C" not null,
  seen_at timestamptz not null,
  expires_at timestamptz not null,
  report text not null,
  primary key (box, replica)
);
`;

/** The limits that the `enqueue` function applies to each outbox. */
export const enqueueSettingsTable = (s: string): string => `
-- SQL cannot see an app's config. An outbox with no row here has the defaults.
create table ${s}.enqueue_settings (
  outbox text collate "C" primary key default 'default',
  payload_bytes integer not null default 1048576 check (payload_bytes between 1 and 134217728),
  payload_depth integer not null default 100 check (payload_depth between 1 and 1000),
  metadata_bytes integer not null default 16384 check (metadata_bytes between 1 and 1048576),
  name_bytes integer not null default 512 check (name_bytes between 1 and 2000),
  duplicates_seconds float8 not null default 604800
    check (duplicates_seconds between 0.001 and 3153600000),
  lock_keys boolean not null default false
);
`;
