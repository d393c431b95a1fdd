import { afterAll, beforeAll } from '@jest/globals';
import type { StoreHarness } from 'event-forge/testing';
import { TypeOrmOutboxRepository } from 'event-forge/typeorm';
import { DataSource } from 'typeorm';
import {
  countMySqlLockWaits,
  createMySqlTestDatabase,
  describeWithMariaDB,
  type TestDatabase,
} from '../../libs/test-support/src/index.js';
import { describeAdapter } from './describe-adapter.js';

describeWithMariaDB('on MariaDB', () => {
  let database: TestDatabase;
  let dataSource: DataSource;
  let harness: StoreHarness;

  beforeAll(async () => {
    database = await createMySqlTestDatabase();
    dataSource = await new DataSource({ type: 'mariadb', url: database.url }).initialize();
    harness = {
      store: new TypeOrmOutboxRepository(dataSource),
      replica: new TypeOrmOutboxRepository(dataSource),
      countLockWaits: () => countMySqlLockWaits(database.url),
    };
  });

  afterAll(async () => {
    await dataSource.destroy();
    await database.drop();
  });

  describeAdapter('TypeOrmOutboxRepository', () => harness, ['announcements']);
});
