import { afterAll, beforeAll, describe, it } from '@jest/globals';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import { describeStoreContract, type StoreHarness } from 'event-forge/testing';
import pg from 'pg';
import {
  countPostgresLockWaits,
  createTestDatabase,
  sized,
  type TestDatabase,
} from '../../libs/test-support/src/index.js';
import { keepOpen } from './keep-open.js';
import { describeModel } from './model/describe-model.js';

let database: TestDatabase;
let pool: pg.Pool;
let harness: StoreHarness;
let close: () => Promise<unknown>;

beforeAll(async () => {
  database = await createTestDatabase();
  pool = new pg.Pool({ connectionString: database.url });
  harness = {
    store: new PostgresOutboxRepository(pool),
    replica: new PostgresOutboxRepository(pool),
    countLockWaits: () => countPostgresLockWaits(database.url),
  };
  close = await keepOpen(harness);
});

afterAll(async () => {
  await close();
  await pool.end();
  await database.drop();
});

describeStoreContract('PostgresOutboxRepository', { describe, it }, () => harness);
describeModel('PostgresOutboxRepository', sized(12, 30), () => harness);
