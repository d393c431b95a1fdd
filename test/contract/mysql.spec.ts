import { afterAll, beforeAll, describe, it } from '@jest/globals';
import { MySqlOutboxRepository } from 'event-forge/mysql';
import { describeStoreContract, type StoreHarness } from 'event-forge/testing';
import { createPool, type Pool } from 'mysql2/promise';
import {
  countMySqlLockWaits,
  createMySqlTestDatabase,
  describeWithMariaDB,
  sized,
  type TestDatabase,
} from '../../libs/test-support/src/index.js';
import { keepOpen } from './keep-open.js';
import { describeModel } from './model/describe-model.js';

describeWithMariaDB('on MariaDB', () => {
  let database: TestDatabase;
  let pool: Pool;
  let harness: StoreHarness;
  let close: () => Promise<unknown>;

  beforeAll(async () => {
    database = await createMySqlTestDatabase();
    pool = createPool(database.url);
    harness = {
      store: new MySqlOutboxRepository(pool),
      replica: new MySqlOutboxRepository(pool),
      countLockWaits: () => countMySqlLockWaits(database.url),
    };
    close = await keepOpen(harness);
  });

  afterAll(async () => {
    await close();
    await pool.end();
    await database.drop();
  });

  describeStoreContract('MySqlOutboxRepository', { describe, it }, () => harness, { lacks: ['announcements'] });
  describeModel('MySqlOutboxRepository', sized(12, 30), () => harness);
});
