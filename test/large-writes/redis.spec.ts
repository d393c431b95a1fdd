import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from '@jest/globals';
import { RedisInboxRepository } from 'event-forge/redis';
import { Redis } from 'ioredis';
import { describeWithRedis } from '../../libs/test-support/src/describe-with.js';
import { sharedUrl } from '../../libs/test-support/src/shared-brokers.js';
import { describeLargeInboxWrites } from './describe-large-writes.js';

describeWithRedis('on Redis', () => {
  const keyPrefix = `large-writes-${randomUUID()}`;
  let redis: Redis;

  beforeAll(() => {
    redis = new Redis(sharedUrl('redis'));
  });

  afterAll(async () => {
    for await (const keys of redis.scanStream({ match: `{${keyPrefix}}:*`, count: 1000 })) {
      if (keys.length > 0) await redis.unlink(keys);
    }
    await redis.quit();
  });

  describeLargeInboxWrites(() => new RedisInboxRepository(redis, { keyPrefix }));
});
