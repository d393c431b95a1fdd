import { afterAll, beforeAll } from '@jest/globals';
import { MySqlInboxRepository, MySqlOutboxRepository } from 'event-forge/mysql';
import { createPool, type Pool } from 'mysql2/promise';
import {
  createMySqlTestDatabase,
  describeWithMariaDB,
  sized,
  type TestDatabase,
} from '../../libs/test-support/src/index.js';
import { itAccountsForEveryMessage } from './describe-accounting.js';

describeWithMariaDB('on MariaDB', () => {
  let database: TestDatabase;
  let pool: Pool;

  beforeAll(async () => {
    database = await createMySqlTestDatabase();
    pool = createPool({ uri: database.url, connectionLimit: 20 });
  });

  afterAll(async () => {
    await pool.end();
    await database.drop();
  });

  itAccountsForEveryMessage('outbox', sized(30, 300), () => [
    new MySqlOutboxRepository(pool),
    new MySqlOutboxRepository(pool),
  ]);
  itAccountsForEveryMessage('inbox', sized(15, 150), () => [
    new MySqlInboxRepository(pool),
    new MySqlInboxRepository(pool),
  ]);
});
