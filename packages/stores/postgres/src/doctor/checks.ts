import { randomBytes } from 'node:crypto';
import { schemaCheckResult, tlsCheckResult, withTimeout, type CheckResult } from '../../../../kit/src/internal.js';
import { disconnect } from '../connection/connect.js';
import { awaitAnswer } from '../connection/failures.js';
import type { PgClient } from '../connection/pg-shapes.js';
import type { PostgresSettings } from '../options.js';
import { schemaOn } from '../schema.js';
import { quoteSchema } from '../sql/migrations/index.js';

const NOTIFY_WAIT_MS = 2000;
const OLD_SNAPSHOT_SECONDS = 300;
/** A replication slot has no timestamp, so it counts as old once it is this many transactions behind. */
const OLD_SLOT_TRANSACTIONS = 1_000_000;
const BLOATED_ROWS = 100_000;

/** What each of the doctor's checks is given. */
export interface CheckContext {
  readonly settings: PostgresSettings;
  readonly client: PgClient;
  /** Opens a further connection. */
  readonly connect: () => Promise<PgClient>;
  /** Runs a query and returns its first row. */
  readonly read: <Row>(sql: string) => Promise<Row | null>;
}

export type Check = (context: CheckContext) => CheckResult | Promise<CheckResult>;

export const checkConnection: Check = async ({ read }) => {
  const server = await read<{ who: string; writable: boolean }>(`
    select format('PostgreSQL %s, database %s, role %s', split_part(current_setting('server_version'), ' ', 1),
      current_database(), current_user) as who, current_setting('transaction_read_only') = 'off' as writable`);
  if (server?.writable) return { level: 'ok', message: `${server.who}.` };
  const fix = 'Connect to the primary, with default_transaction_read_only off.';
  return { level: 'fail', message: `The connection is read-only (${server?.who ?? ''}).`, fix };
};

export const checkTls: Check = ({ client }) =>
  tlsCheckResult(
    client.connection.stream,
    'Add sslmode=verify-full to the URL, with sslrootcert=<file> for a private authority.',
  );

/**
 * Checks that a notification arrives. It is sent from a second connection, because even a pooler that breaks LISTEN
 * passes on a notification from the client's own statement.
 */
export const checkListen: Check = async ({ client, connect, settings }) => {
  if (!settings.listen) return { level: 'ok', message: 'It is turned off; replicas find writes by polling.' };
  const channel = `event_forge_${randomBytes(8).toString('hex')}`;
  const heard = new Promise<boolean>((resolve) => client.on('notification', () => resolve(true)));
  const sender = await connect();
  try {
    await awaitAnswer(settings.queryTimeoutMs, client.query(`listen ${channel}`));
    await awaitAnswer(settings.queryTimeoutMs, sender.query(`notify ${channel}`));
    const works = await withTimeout(NOTIFY_WAIT_MS, heard, () => false);
    await awaitAnswer(settings.queryTimeoutMs, client.query(`unlisten ${channel}`));
    if (works) return { level: 'ok', message: 'Replicas can wake each other.' };
  } finally {
    await disconnect(sender);
  }
  return {
    level: 'warn',
    message:
      "A NOTIFY did not arrive, so other replicas' writes wait for a poll. A pooler in transaction mode does this.",
    fix: 'Connect directly, or set listen: false on the repository and lower pollingIntervalMs.',
  };
};

/** Looks for an old transaction or replication slot, which keeps vacuum from removing delivered messages. */
export const checkSnapshots: Check = async ({ read }) => {
  const old = await read<{ message: string; fix: string }>(`
    (select format('Process %s has had a transaction open for %s minutes', pid,
        floor(date_part('epoch', now() - xact_start) / 60)) as message,
      format('End it in its app, or run: select pg_terminate_backend(%s)', pid) as fix
    from pg_stat_activity where datname = current_database() and backend_type = 'client backend'
      and coalesce(backend_xmin, backend_xid) is not null and xact_start < now() - interval '${OLD_SNAPSHOT_SECONDS} s'
    order by xact_start limit 1)
    union all select format('Prepared transaction %L is unfinished', gid), 'Run COMMIT PREPARED or ROLLBACK PREPARED for it.'
    from pg_prepared_xacts where database = current_database() and prepared < now() - interval '${OLD_SNAPSHOT_SECONDS} s'
    union all select format('Replication slot %s is %s transactions behind', slot_name, age(xmin)),
      'Let its standby catch up, or drop the slot.'
    from pg_replication_slots where age(xmin) > ${OLD_SLOT_TRANSACTIONS} limit 1`);
  if (!old) return { level: 'ok', message: 'No old transaction that this role can see holds back vacuum.' };
  return { level: 'warn', message: `${old.message}, so delivered messages cannot be vacuumed.`, fix: old.fix };
};

export const checkRights: Check = async ({ read, settings: { schema } }) => {
  const found = await read<{ role: string; lacking: string[] }>(`
    select quote_ident(current_user) as role, array(
      select 'the schema' where not has_schema_privilege(n.oid, 'usage')
      union all select c.relname::text from pg_class c where c.relnamespace = n.oid and c.relkind = 'r' and exists(
        select from unnest(case when c.relname = 'schema_versions' then '{select}'
          when c.relname in ('history', 'pauses', 'lease_floors', 'scan_floors', 'key_floors', 'claim_addresses')
            then '{select,insert,delete}'
          when c.relname = 'boxes' then '{select,insert,update}'
          else '{select,insert,update,delete}' end::text[]) wanted where not has_table_privilege(c.oid, wanted))
    ) as lacking from pg_namespace n where n.nspname = '${schema}'`);
  if (!found) return { level: 'ok', message: 'There is no schema to have rights on yet.' };
  if (found.lacking.length === 0) return { level: 'ok', message: 'This role may read and write every table.' };
  const s = quoteSchema(schema);
  return {
    level: 'fail',
    message: `Role ${found.role} lacks rights on ${found.lacking.join(', ')}.`,
    fix: `As the owner, run: grant usage on schema ${s} to ${found.role}; grant select, insert, update, delete on all tables in schema ${s} to ${found.role};`,
  };
};

export const checkSchema: Check = ({ client, settings }) => schemaCheckResult(schemaOn(client, settings));

export const checkBloat: Check = async ({ read, settings: { schema } }) => {
  const worst = await read<{ name: string; live: number; dead: number; autovacuum: boolean }>(`
    select relname as name, n_live_tup as live, n_dead_tup as dead, current_setting('autovacuum') = 'on' as autovacuum
    from pg_stat_user_tables where schemaname = '${schema}' order by n_dead_tup - n_live_tup desc limit 1`);
  if (worst && worst.dead > Math.max(BLOATED_ROWS, worst.live)) {
    return {
      level: 'warn',
      message: `Table ${worst.name} has about ${worst.dead} deleted rows beside ${worst.live} live ones.`,
      fix: `End any old transaction, then run: vacuum ${quoteSchema(schema)}.${worst.name}`,
    };
  }
  if (worst?.autovacuum !== false) return { level: 'ok', message: 'Vacuum is keeping up.' };
  return { level: 'warn', message: 'Autovacuum is off, so the tables only grow.', fix: 'Set autovacuum = on.' };
};
