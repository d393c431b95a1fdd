// Writes the dump of the present Redis format. Once that format is released, its dump must stay as it is.
//   node --import ./libs/run-typescript/src/register.js test/migrations/write-redis-dump.ts
import { writeFile } from 'node:fs/promises';
import { RedisInboxRepository } from 'event-forge/redis';
import { Redis } from 'ioredis';
import { startRedis } from '../../libs/test-support/src/private-brokers.js';
import { BOX_KEYS, FORMAT } from '../../packages/stores/redis/src/internal.js';
import { TestRun } from '../../packages/testing/src/internal.js';
import { dump, writeEveryState } from './redis-states.fixture.js';

const server = await startRedis();
const redis = new Redis(server.url);
try {
  await TestRun.run({ store: new RedisInboxRepository({ url: server.url }) }, async (run) => {
    const token = await writeEveryState(run);
    const keys = await dump(redis, 'event-forge');
    const missing = BOX_KEYS.filter((part) => !Object.keys(keys).some((name) => name.endsWith(`:${part}`)));
    if (missing.length > 0) throw new Error(`These keys were left empty: ${missing.join()}`);
    const json = JSON.stringify({ token, keys }, null, 2);
    await writeFile(new URL(`dumps/redis-format-${FORMAT}.json`, import.meta.url), `${json}\n`);
  });
} finally {
  await redis.quit();
  await server.stop();
}
