import { afterAll, beforeAll } from '@jest/globals';
import { KyselyOutboxRepository } from 'event-forge/kysely';
import type { StoreHarness } from 'event-forge/testing';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import { countPostgresLockWaits, createTestDatabase, type TestDatabase } from '../../libs/test-support/src/index.js';
import { describeAdapter } from './describe-adapter.js';

let database: TestDatabase;
let close: () => Promise<unknown>;
let harness: StoreHarness;

beforeAll(async () => {
  database = await createTestDatabase();
  const pool = new pg.Pool({ connectionString: database.url });
  const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
  close = () => db.destroy();
  harness = {
    store: new KyselyOutboxRepository(db, pool),
    replica: new KyselyOutboxRepository(db, pool),
    countLockWaits: () => countPostgresLockWaits(database.url),
  };
}, 120_000);

afterAll(async () => {
  await close();
  await database.drop();
});

describeAdapter('KyselyOutboxRepository', () => harness);
