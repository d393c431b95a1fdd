import { ConfigurationError } from '../../../core/src/index.js';
import { Script, type Commands } from '../../../kit/src/redis.js';
import { FORMAT } from './keys.js';
import { otherFormat } from './runner.js';

/** Scripts can declare their flags, and read the version, from this one on. */
const OLDEST_REDIS = '7.0';

/** It has no flags, so that an older server can run it. */
const IDENTIFY = new Script("return { redis.REDIS_VERSION or false, redis.call('HGET', KEYS[1], 'format') }");

/** Throws unless this release can use the server and the data on it. Resolves to the server's version. */
export async function checkServer(commands: Commands): Promise<string> {
  const [version, format] = (await commands.run(IDENTIFY, [commands.key('meta')], [])) as (Buffer | null)[];
  if (!version) {
    throw new ConfigurationError(
      `Event Forge: the server is older than Redis ${OLDEST_REDIS}, which RedisInboxRepository needs. Upgrade it.`,
    );
  }
  if (format && format.toString() !== String(FORMAT)) throw otherFormat(format.toString());
  return version.toString();
}
