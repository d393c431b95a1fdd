import { queueNumber, tenantNumber, typeAndSourceNumber, typePrefix } from '../../lane-fragments.js';

const LOCK_TRIES = 80;

/** The role that the row `a` of `aclexplode` is about, as `grant` takes it. */
export const GRANTEE = `case a.grantee when 0 then 'public' else a.grantee::regrole::text end`;

/**
 * Takes the exclusive locks that altering the tables needs. Writers queue up behind a request for such a lock, so it
 * waits only briefly at a time and then tries again. The weaker lock that it takes first blocks no writer, and
 * makes autovacuum give way, which a brief wait would not. In between, it reads the messages into the cache, for the
 * indexes that are built under the lock.
 */
const lockTables = (s: string): string => `
do $$
declare
  v_timeout text := current_setting('lock_timeout');
begin
  lock table ${s}.messages, ${s}.history in share update exclusive mode;
  perform max(expiries) from ${s}.messages;
  for v_try in 1..${LOCK_TRIES} loop
    begin
      perform set_config('lock_timeout', '300ms', true);
      lock table ${s}.messages in access exclusive mode;
      perform set_config('lock_timeout', '100ms', true);
      lock table ${s}.history in access exclusive mode;
      perform set_config('lock_timeout', v_timeout, true);
      return;
    exception when lock_not_available or deadlock_detected then
      perform pg_sleep(1);
    end;
  end loop;
  raise exception 'open transactions have used its tables for over a minute (process ids: %)', (
    select string_agg(distinct pid::text, ', ') from pg_locks
    where relation in ('${s}.messages'::regclass, '${s}.history'::regclass) and granted and pid <> pg_backend_pid()
      and database = (select oid from pg_database where datname = current_database()));
end $$;`;

/**
 * The new indexes have only messages in the new state `laned`, so they start empty, and building them is one quick
 * read of the table each. An inbox's claims move its older messages into lanes when they need to.
 */
export const alterMessages = (s: string): string => `${lockTables(s)}

-- Null for a message as it was written. Otherwise 'copy', for a replay from the history, or 'replaced', for one that
-- a newer message has replaced and that goes as soon as it is waiting.
alter table ${s}.messages add column collapse_role text collate "C";
alter table ${s}.history add column collapse_role text collate "C";

alter table ${s}.messages add column tenant text collate "C";
alter table ${s}.history add column tenant text collate "C";

-- written_at is when the sender of an inbox message first wrote it.
alter table ${s}.messages add column expires_at timestamptz, add column written_at timestamptz;
alter table ${s}.history add column expires_at timestamptz, add column written_at timestamptz;

create index messages_by_tenant on ${s}.messages (box, destination, rank, (${tenantNumber('tenant')}), seq)
  where state = 'laned';
create index messages_by_type on ${s}.messages (${queueNumber('box', 'destination')}, rank, ${typePrefix('event_type')},
  ${typeAndSourceNumber('event_type', 'source')}, (${tenantNumber('tenant')}), seq)
  where state = 'laned';
`;

const VACUUM_OFTEN = `with (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 200,
  autovacuum_vacuum_cost_delay = 0, vacuum_truncate = false)`;

/** Gives a new table the owner and the grants of the leases, so that roles need no new grant. */
const shareRightsOfLeases = (s: string, table: string): string => `
do $$
declare
  v_grant record;
begin
  execute format('alter table ${s}.${table} owner to %s', (select relowner::regrole from pg_class where oid = '${s}.leases'::regclass));
  for v_grant in
    select a.privilege_type, ${GRANTEE} as role
    from pg_class c, aclexplode(coalesce(c.relacl, acldefault('r', c.relowner))) a where c.oid = '${s}.leases'::regclass
  loop
    execute format('grant %s on ${s}.${table} to %s', v_grant.privilege_type, v_grant.role);
  end loop;
end $$;`;

/** The table behind rate limits. */
export const permitsTable = (s: string): string => `
-- One row for each rate limit, which every grant replaces. Its time only rises, and is part of the key, so that a
-- backward scan meets the present row before any deleted one.
create table ${s}.permits (
  box text collate "C" not null,
  name_hash bytea not null,
  granted_at timestamptz not null,
  -- When each group of permits stops counting, in epoch milliseconds and in order, and how many it has.
  ends float8[] not null,
  counts bigint[] not null,
  primary key (box, name_hash, granted_at)
) ${VACUUM_OFTEN};
${shareRightsOfLeases(s, 'permits')}
`;

/** The table behind address-fragments.ts. It is unlogged, since it holds only hints. */
export const addressesTable = (s: string): string => `
create unlogged table ${s}.claim_addresses (
  token text collate "C" primary key,
  box text collate "C" not null,
  addresses tid[] not null
) ${VACUUM_OFTEN};
alter table ${s}.claim_addresses set (toast_tuple_target = 8160), alter addresses set storage external;
${shareRightsOfLeases(s, 'claim_addresses')}
`;

/**
 * The tables behind functions/floors.ts. They are unlogged, since nothing is lost with them, and so that they are not
 * replicated to a database whose sequence is elsewhere.
 */
export const floorTables = (s: string): string => `
-- At most one row for each queue. Its time only rises, so that a backward scan meets it before any deleted one.
create unlogged table ${s}.scan_floors (
  box text collate "C" not null,
  destination text collate "C" not null,
  noted_at timestamptz not null,
  floors jsonb not null,
  primary key (box, destination, noted_at)
) ${VACUUM_OFTEN};
${shareRightsOfLeases(s, 'scan_floors')}

-- No message of the key has this seq or a lower one. A higher floor is added beside the old, which stays true.
create unlogged table ${s}.key_floors (
  box text collate "C" not null,
  destination text collate "C" not null,
  key_hash bigint not null,
  seq bigint not null,
  primary key (box, destination, key_hash, seq)
) ${VACUUM_OFTEN};
${shareRightsOfLeases(s, 'key_floors')}
`;

/** The audit log. */
export const auditTable = (s: string): string => `
create table ${s}.audit (
  id text collate "C" primary key,
  box text collate "C" not null,
  -- When the change began, in epoch milliseconds.
  at_ms bigint not null,
  expires_at timestamptz not null,
  -- How many messages it has changed.
  count bigint not null,
  -- JSON with the action, the actor, the reason and the filter.
  details text not null
);
create index audit_by_time on ${s}.audit (box, at_ms, id);
create index audit_by_expiry on ${s}.audit (box, expires_at);
${shareRightsOfLeases(s, 'audit')}
`;
