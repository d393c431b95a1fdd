import { afterAll, beforeAll } from '@jest/globals';
import { KnexOutboxRepository } from 'event-forge/knex';
import type { StoreHarness } from 'event-forge/testing';
import knex from 'knex';
import { countPostgresLockWaits, createTestDatabase, type TestDatabase } from '../../libs/test-support/src/index.js';
import { describeAdapter } from './describe-adapter.js';

let database: TestDatabase;
let close: () => Promise<unknown>;
let harness: StoreHarness;

beforeAll(async () => {
  database = await createTestDatabase();
  const db = knex({ client: 'pg', connection: database.url, log: { warn: () => {} } });
  close = () => db.destroy();
  harness = {
    store: new KnexOutboxRepository(db),
    replica: new KnexOutboxRepository(db),
    countLockWaits: () => countPostgresLockWaits(database.url),
  };
}, 120_000);

afterAll(async () => {
  await close();
  await database.drop();
});

describeAdapter('KnexOutboxRepository', () => harness);
