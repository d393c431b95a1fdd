import { afterAll, beforeAll } from '@jest/globals';
import type { StoreHarness } from 'event-forge/testing';
import { TypeOrmOutboxRepository } from 'event-forge/typeorm';
import { DataSource } from 'typeorm';
import { countPostgresLockWaits, createTestDatabase, type TestDatabase } from '../../libs/test-support/src/index.js';
import { describeAdapter } from './describe-adapter.js';

let database: TestDatabase;
let dataSource: DataSource;
let harness: StoreHarness;

beforeAll(async () => {
  database = await createTestDatabase();
  dataSource = await new DataSource({ type: 'postgres', url: database.url }).initialize();
  harness = {
    store: new TypeOrmOutboxRepository(dataSource),
    replica: new TypeOrmOutboxRepository(dataSource),
    countLockWaits: () => countPostgresLockWaits(database.url),
  };
});

afterAll(async () => {
  await dataSource.destroy();
  await database.drop();
});

describeAdapter('TypeOrmOutboxRepository', () => harness);
