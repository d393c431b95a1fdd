import { schemaCheckResult, tlsCheckResult, type CheckResult } from '../../../../kit/src/internal.js';
import { errnoOf } from '../connection/failures.js';
import type { MySqlConnection } from '../connection/mysql2-shapes.js';
import type { MySqlSettings } from '../options.js';
import { schemaOn, tablesOf } from '../schema.js';

const OLD_SNAPSHOT_SECONDS = 300;
const RECOMMENDED_PACKET_BYTES = 16 * 2 ** 20;
const NEEDS_PRIVILEGE = 1227;
const TABLE_ACCESS_DENIED = 1142;

/** What each of the doctor's checks is given. */
export interface CheckContext {
  readonly settings: MySqlSettings;
  readonly connection: MySqlConnection;
  readonly read: (sql: string) => Promise<string[][]>;
  /** The session's settings, by name. MySQL and MariaDB each lack some of the other's. */
  readonly variables: Readonly<Partial<Record<string, string>>>;
}

export type Check = (context: CheckContext) => CheckResult | Promise<CheckResult>;

export const checkConnection: Check = async ({ read, variables }) => {
  const [[database = '', user = ''] = []] = await read('select database(), current_user()');
  const { version = '' } = variables;
  const who = `${/mariadb/i.test(version) ? 'MariaDB' : 'MySQL'} ${version.replace(/-.*/, '')}, database ${database}, user ${user}`;
  const readOnly = ['read_only', 'innodb_read_only', 'transaction_read_only', 'tx_read_only'].find(
    (name) => (variables[name] ?? 'OFF') !== 'OFF',
  );
  if (!readOnly) return { level: 'ok', message: `${who}.` };
  return {
    level: 'fail',
    message: `The connection is read-only (${who}).`,
    fix: `Connect to the primary, with ${readOnly} off.`,
  };
};

export const checkTls: Check = ({ connection }) =>
  tlsCheckResult(
    connection.stream,
    'Add ssl={"verifyIdentity":true} to the URL, or give the pool ssl.ca for a private authority.',
  );

export const checkDurability: Check = ({ variables }) => {
  const { innodb_flush_log_at_trx_commit: flush = '1', log_bin: binlog, sync_binlog: sync = '1' } = variables;
  // MariaDB's 3 flushes more often than 1.
  const lax = [
    ...(['1', '3'].includes(flush) ? [] : ['innodb_flush_log_at_trx_commit']),
    ...(binlog === 'ON' && sync !== '1' ? ['sync_binlog'] : []),
  ];
  if (lax.length === 0) return { level: 'ok', message: 'A commit is on disk before it is acknowledged.' };
  return {
    level: 'warn',
    message:
      `With ${lax.map((name) => `${name} = ${String(variables[name])}`).join(' and ')}, a crash can undo commits ` +
      'whose messages were already delivered or acknowledged.',
    fix: `Set ${lax.map((name) => `${name} = 1`).join(' and ')}.`,
  };
};

export const checkBinlog: Check = ({ variables: { log_bin: binlog, binlog_format: format = 'ROW' } }) => {
  if (binlog !== 'ON') return { level: 'ok', message: 'There is no binary log.' };
  if (format !== 'STATEMENT') return { level: 'ok', message: `The binary log's format is ${format}.` };
  return {
    level: 'fail',
    message: 'With binlog_format = STATEMENT, InnoDB refuses the READ COMMITTED writes that claims make.',
    fix: 'Set binlog_format = ROW.',
  };
};

export const checkPacket: Check = ({ variables }) => {
  const bytes = Number(variables.max_allowed_packet);
  const found = `max_allowed_packet is ${bytes} bytes`;
  if (bytes >= RECOMMENDED_PACKET_BYTES) return { level: 'ok', message: `${found}.` };
  const fix = `Set max_allowed_packet = ${RECOMMENDED_PACKET_BYTES} or more.`;
  return { level: 'warn', message: `${found}, so large messages may be refused.`, fix };
};

export const checkSnapshots: Check = async ({ read }) => {
  try {
    // trx_started is in the server's own time zone, whatever the session's.
    await read("set time_zone = 'SYSTEM'");
    const [[id, minutes] = []] = await read(`
      select trx_mysql_thread_id, timestampdiff(minute, trx_started, now()) from information_schema.innodb_trx
      where trx_started < now() - interval ${OLD_SNAPSHOT_SECONDS} second order by trx_started limit 1`);
    if (id === undefined) return { level: 'ok', message: 'No old transaction holds back purge.' };
    return {
      level: 'warn',
      message: `Connection ${id} has had a transaction open for ${String(minutes)} minutes, so delivered messages cannot be purged.`,
      fix:
        id === '0'
          ? 'Find it with XA RECOVER, and commit it or roll it back.'
          : `End it in its app, or run: kill ${id}`,
    };
  } catch (error) {
    if (errnoOf(error) !== NEEDS_PRIVILEGE) throw error;
    return { level: 'ok', message: 'Old transactions were not looked for: that takes the PROCESS privilege.' };
  }
};

export const checkSchema: Check = ({ connection, settings }) =>
  schemaCheckResult(schemaOn(connection, { ...settings, migrations: 'verify' }));

/**
 * Tests the user's rights by preparing statements without running them. The grant tables would not show the rights that
 * a user has through a role.
 */
export const checkRights: Check = async ({ read, settings: { tablePrefix } }) => {
  const lacking = new Set<string>();
  const columns = new Map(
    (await read(`select table_name, column_name from information_schema.columns
      where table_schema = database() and ordinal_position = 1`)) as [string, string][],
  );
  for (const table of tablesOf(tablePrefix).filter((name) => !name.endsWith('schema_versions'))) {
    const column = `\`${columns.get(table) ?? 'hidden'}\``;
    for (const statement of [
      `select 1 from ${table}`,
      `insert into ${table} () values ()`,
      `update ${table} set ${column} = ${column}`,
      `delete from ${table}`,
    ]) {
      await read(`prepare event_forge from '${statement}'`).catch((error: unknown) => {
        if (errnoOf(error) !== TABLE_ACCESS_DENIED) throw error;
        lacking.add(table);
      });
    }
  }
  if (lacking.size === 0) return { level: 'ok', message: 'This user may read and write every table.' };
  const [[database = '', user = ''] = []] = await read('select database(), current_user()');
  const account = `'${user.replace(/@(?=[^@]*$)/, "'@'")}'`;
  return {
    level: 'fail',
    message: `User ${user} lacks rights on ${[...lacking].join(', ')}.`,
    fix: `As an administrator, run: grant select, insert, update, delete, execute on \`${database}\`.* to ${account};`,
  };
};
