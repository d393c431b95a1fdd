import { ConfigurationError } from '../../../core/src/index.js';
import { errorLine, type Finding } from '../../../kit/src/internal.js';
import { Script, type Commands } from '../../../kit/src/redis.js';
import { FORMAT } from './keys.js';
import { checkServer } from './runner.js';
import { checkEviction, checkMemory, checkPersistence, checkReplication, type ServerInfo } from './server-checks.js';

/** INFO runs in a script, so that a cluster routes it to the node that has the store's keys. */
const INFO = new Script("return redis.call('INFO')");

const CHECKS = {
  eviction: checkEviction,
  memory: checkMemory,
  persistence: checkPersistence,
  replication: checkReplication,
};

async function readServerInfo(commands: Commands): Promise<ServerInfo> {
  const info = String(await commands.run(INFO, [commands.key('meta')], []));
  const serverInfo = new Map([...info.matchAll(/^(\w+):(.*)$/gm)].map(([, name = '', value = '']) => [name, value]));
  // Scripts cannot call CONFIG, so in a cluster any node may answer this. Hosted servers often refuse it.
  const config = await commands.send('config', ['GET', 'appendfsync']).catch(() => undefined);
  const appendfsync: unknown = Array.isArray(config)
    ? config[1]
    : (config as Record<string, unknown> | undefined)?.appendfsync;
  if (Buffer.isBuffer(appendfsync)) serverInfo.set('appendfsync', appendfsync.toString());
  return serverInfo;
}

/** Checks the server, the format of the data, and the settings that can lose messages. */
export async function diagnose(commands: Commands): Promise<Finding[]> {
  const findings: Finding[] = [];
  try {
    const version = await checkServer(commands);
    findings.push({ check: 'connection', level: 'ok', message: `Redis ${version}, with data of format ${FORMAT}.` });
  } catch (error) {
    const fix =
      error instanceof ConfigurationError
        ? 'Do as the error says.'
        : "Check the URL's host, port, user and password, that the server is running, and that the user may run scripts.";
    return [{ check: 'connection', level: 'fail', message: errorLine(error), fix }];
  }
  try {
    const serverInfo = await readServerInfo(commands);
    for (const [check, examine] of Object.entries(CHECKS)) findings.push({ check, ...examine(serverInfo) });
  } catch (error) {
    findings.push({
      check: 'settings',
      level: 'warn',
      message: `Eviction, persistence and replication could not be checked: ${errorLine(error)}`,
      fix: 'Allow this user INFO, or see for yourself that maxmemory-policy is noeviction and appendonly is yes.',
    });
  }
  return findings;
}
