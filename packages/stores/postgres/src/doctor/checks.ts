import { randomBytes } from 'node:crypto';
import { judgeTls, within } from '../../../../kit/src/internal.js';
import { disconnect } from '../connection/connect.js';
import { answered } from '../connection/failures.js';
import type { Check } from './examination.js';

const NOTIFY_WAIT_MS = 2000;
const OLD_SNAPSHOT_SECONDS = 300;
/** A slot tells no time, so it counts as old once it is this many transactions behind. */
const OLD_SLOT_TRANSACTIONS = 1_000_000;

export const checkConnection: Check = async ({ read }) => {
  const server = await read<{ who: string; writable: boolean }>(`
    select format('PostgreSQL %s, database %s, role %s', split_part(current_setting('server_version'), ' ', 1),
      current_database(), current_user) as who, current_setting('transaction_read_only') = 'off' as writable`);
  if (server?.writable) return { level: 'ok', message: `${server.who}.` };
  const fix = 'Connect to the primary, with default_transaction_read_only off.';
  return { level: 'fail', message: `The connection is read-only (${server?.who ?? ''}).`, fix };
};

export const checkTls: Check = ({ client }) =>
  judgeTls(
    client.connection.stream,
    'Add sslmode=verify-full to the URL, with sslrootcert=<file> for a private authority.',
  );

/** The NOTIFY comes from another connection: a pooler passes on the one that answers a client's own statement. */
export const checkListen: Check = async ({ client, connect, settings }) => {
  if (!settings.listen) return { level: 'ok', message: 'It is turned off; replicas find writes by polling.' };
  const channel = `event_forge_${randomBytes(8).toString('hex')}`;
  const heard = new Promise<boolean>((resolve) => client.on('notification', () => resolve(true)));
  const sender = await connect();
  try {
    await answered(settings.queryTimeoutMs, client.query(`listen ${channel}`));
    await answered(settings.queryTimeoutMs, sender.query(`notify ${channel}`));
    const works = await within(NOTIFY_WAIT_MS, heard, () => false);
    await answered(settings.queryTimeoutMs, client.query(`unlisten ${channel}`));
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
