const LOCK_TRIES = 60;

/**
 * Takes the exclusive locks that altering the tables needs. Writers queue up behind a request for such a lock, so it
 * waits for under a second at a time and then tries again. The weaker lock that it takes first blocks no writer, and
 * makes autovacuum give way, which a brief wait would not.
 */
const lockTables = (s: string): string => `
do $$
declare
  v_timeout text := current_setting('lock_timeout');
begin
  lock table ${s}.messages, ${s}.history in share update exclusive mode;
  for v_try in 1..${LOCK_TRIES} loop
    begin
      perform set_config('lock_timeout', '800ms', true);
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

export const tables = (s: string): string => `${lockTables(s)}

-- Null for a message as it was written. Otherwise 'copy', for a replay from the history, or 'replaced', for one that
-- a newer message has replaced and that goes as soon as it is waiting.
alter table ${s}.messages add column collapse_role text collate "C";
alter table ${s}.history add column collapse_role text collate "C";
`;
