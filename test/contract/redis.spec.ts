import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, it } from '@jest/globals';
import { RedisInboxRepository } from 'event-forge/redis';
import { describeStoreContract, type StoreHarness } from 'event-forge/testing';
import { describeWithRedis } from '../../libs/test-support/src/describe-with.js';
import { sharedUrl } from '../../libs/test-support/src/shared-brokers.js';
import { Redis } from '../../packages/kit/src/redis.js';
import { describeModel } from './model/describe-model.js';

describeWithRedis('Redis', () => {
  const keyPrefix = `contract-${randomUUID()}`;
  const url = sharedUrl('redis');
  let redis: Redis;
  let harness: StoreHarness;

  beforeAll(() => {
    redis = new Redis(url);
    // One of each kind of connection.
    harness = {
      store: new RedisInboxRepository(redis, { keyPrefix }),
      replica: new RedisInboxRepository({ url }, { keyPrefix }),
    };
  });

  afterAll(async () => {
    for await (const keys of redis.scanStream({ match: `{${keyPrefix}}:*`, count: 1000 })) {
      if (keys.length > 0) await redis.unlink(keys);
    }
    await redis.quit();
  });

  describeStoreContract('RedisInboxRepository', { describe, it }, () => harness, { lacks: ['transactions'] });
  describeModel('RedisInboxRepository', 30, () => harness);
});
