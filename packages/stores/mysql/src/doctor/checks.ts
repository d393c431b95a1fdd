import { judgeTls } from '../../../../kit/src/internal.js';
import { errnoOf } from '../connection/failures.js';
import type { Check } from './examination.js';

const OLD_SNAPSHOT_SECONDS = 300;
const ROOMY_PACKET_BYTES = 16 * 2 ** 20;
const NEEDS_PRIVILEGE = 1227;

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
  judgeTls(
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
  if (bytes >= ROOMY_PACKET_BYTES) return { level: 'ok', message: `${found}.` };
  const fix = `Set max_allowed_packet = ${ROOMY_PACKET_BYTES} or more.`;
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
