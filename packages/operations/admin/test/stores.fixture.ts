import { randomUUID } from 'node:crypto';
import type { MessageStore } from 'event-forge/core';
import { MySqlInboxRepository } from 'event-forge/mysql';
import { RedisInboxRepository } from 'event-forge/redis';
import { Redis } from 'ioredis';
import { createPool } from 'mysql2/promise';
import {
  createMySqlTestDatabase,
  describeWithMariaDB,
  describeWithRedis,
} from '../../../../libs/test-support/src/index.js';
import { sharedUrl } from '../../../../libs/test-support/src/shared-brokers.js';

/** An empty store, under a prefix that is not the default. */
export interface TestStore {
  readonly url: string;
  /** As a config file's `database` has it. */
  readonly prefix: { tablePrefix: string } | { keyPrefix: string };
  /** The URL may be a proxy's. */
  connect(url?: string): MessageStore;
  drop(): Promise<void>;
}

async function mariaDB(): Promise<TestStore> {
  const database = await createMySqlTestDatabase();
  const prefix = { tablePrefix: 'ops_' };
  const pools: { end(): Promise<void> }[] = [];
  return {
    url: database.url,
    prefix,
    connect(uri = database.url) {
      const pool = createPool({ uri });
      pools.push(pool);
      return new MySqlInboxRepository(pool, prefix);
    },
    async drop() {
      await Promise.allSettled(pools.map((pool) => pool.end()));
      await database.drop();
    },
  };
}

async function redis(): Promise<TestStore> {
  const shared = sharedUrl('redis');
  const prefix = { keyPrefix: `ops-${randomUUID()}` };
  return {
    url: shared,
    prefix,
    connect: (url = shared) => new RedisInboxRepository({ url }, prefix),
    async drop() {
      const client = new Redis(shared);
      const keys = await client.keys(`{${prefix.keyPrefix}}*`);
      if (keys.length > 0) await client.del(keys);
      client.disconnect();
    },
  };
}

/** A suite for each store that is not PostgreSQL. */
export function describeOtherStores(suite: (create: () => Promise<TestStore>, isSql: boolean) => void): void {
  describeWithMariaDB('on MariaDB', () => suite(mariaDB, true));
  describeWithRedis('on Redis', () => suite(redis, false));
}
