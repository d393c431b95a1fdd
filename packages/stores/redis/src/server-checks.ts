import type { Finding } from '../../../kit/src/internal.js';

/** The fields of INFO, and `appendfsync` if the server allowed CONFIG. */
export type ServerInfo = ReadonlyMap<string, string>;
type Verdict = Omit<Finding, 'check'>;

const NEARLY_FULL = 0.8;

const ok = (message: string): Verdict => ({ level: 'ok', message });
const warn = (message: string, fix: string): Verdict => ({ level: 'warn', message, fix });
const fail = (message: string, fix: string): Verdict => ({ level: 'fail', message, fix });

export function checkEviction(serverInfo: ServerInfo): Verdict {
  const policy = serverInfo.get('maxmemory_policy') ?? 'not known';
  const found = `maxmemory-policy is ${policy}`;
  const fix = 'Set maxmemory-policy to noeviction, on a server that is no cache.';
  if (policy === 'noeviction') return ok(`${found}.`);
  if (policy.startsWith('volatile-')) {
    return warn(
      `${found}: a full Redis keeps messages, but evicts the reservations and receipts that stop repeats.`,
      fix,
    );
  }
  return warn(`${found}: a full Redis can evict all messages of a box at once.`, fix);
}

export function checkMemory(serverInfo: ServerInfo): Verdict {
  const [used = 0, most = 0] = ['used_memory', 'maxmemory'].map((name) => Number(serverInfo.get(name) ?? 0));
  if (most === 0) return ok(`Redis uses ${Math.ceil(used / 2 ** 20)} MiB, and has no maxmemory.`);
  const found = `Redis uses ${Math.floor((100 * used) / most)}% of maxmemory`;
  const fix = 'Raise maxmemory, work the backlog off, or shorten the retention of history and repeat keys.';
  if (used >= most) return fail(`${found}, so it refuses new messages or evicts keys.`, fix);
  return used >= NEARLY_FULL * most ? warn(`${found}.`, fix) : ok(`${found}.`);
}

export function checkPersistence(serverInfo: ServerInfo): Verdict {
  const fix = 'Set appendonly to yes and appendfsync to always.';
  if (serverInfo.get('aof_enabled') !== '1') {
    return warn('There is no append-only file: a crash loses every message since the last snapshot, if any.', fix);
  }
  if (serverInfo.get('aof_last_write_status') === 'err') {
    return fail(
      'Redis cannot write its append-only file, so it refuses writes.',
      "See Redis's log, and free its disk.",
    );
  }
  const appendfsync = serverInfo.get('appendfsync');
  if (appendfsync === 'always') return ok('Each write is in the append-only file, on disk, before its reply.');
  if (appendfsync === undefined) {
    return warn(
      'There is an append-only file, but CONFIG is refused, so it is not known when that reaches the disk.',
      "See in your host's settings that appendfsync is always.",
    );
  }
  const lost = appendfsync === 'everysec' ? 'the last second or two' : 'all that the system has not yet written';
  return warn(`appendfsync is ${appendfsync}: a power cut loses the acknowledged messages of ${lost}.`, fix);
}

export function checkReplication(serverInfo: ServerInfo): Verdict {
  if (serverInfo.get('role') !== 'master') {
    return fail('This server is a replica, so no message can be written or claimed.', 'Connect to the primary.');
  }
  const replicas = Number(serverInfo.get('connected_slaves') ?? 0);
  if (replicas === 0) return ok('There is no replica that could take over with less data.');
  return warn(
    `Replication to ${replicas} ${replicas === 1 ? 'replica' : 'replicas'} is asynchronous: a failover can lose acknowledged messages, and repeat handled ones.`,
    'min-replicas-to-write and min-replicas-max-lag narrow the gap. Where no message may be lost, keep the inbox in SQL.',
  );
}
