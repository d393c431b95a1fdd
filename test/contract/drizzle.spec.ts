import { afterAll, beforeAll } from '@jest/globals';
import { DrizzleOutboxRepository } from 'event-forge/drizzle';
import type { StoreHarness } from 'event-forge/testing';
import { drizzle } from 'drizzle-orm/node-postgres';
import { countPostgresLockWaits, createTestDatabase, type TestDatabase } from '../../libs/test-support/src/index.js';
import { describeAdapter } from './describe-adapter.js';

let database: TestDatabase;
let close: () => Promise<unknown>;
let harness: StoreHarness;

beforeAll(async () => {
  database = await createTestDatabase();
  const db = drizzle(database.url);
  close = () => db.$client.end();
  harness = {
    store: new DrizzleOutboxRepository(db),
    replica: new DrizzleOutboxRepository(db),
    countLockWaits: () => countPostgresLockWaits(database.url),
  };
}, 120_000);

afterAll(async () => {
  await close();
  await database.drop();
});

describeAdapter('DrizzleOutboxRepository', () => harness);
