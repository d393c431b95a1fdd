import { afterAll, beforeAll } from '@jest/globals';
import { PostgresInboxRepository, PostgresOutboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { createTestDatabase, sized, type TestDatabase } from '../../libs/test-support/src/index.js';
import { itAccountsForEveryMessage } from './describe-accounting.js';

let database: TestDatabase;
let pool: pg.Pool;

beforeAll(async () => {
  database = await createTestDatabase();
  pool = new pg.Pool({ connectionString: database.url, max: 20 });
});

afterAll(async () => {
  await pool.end();
  await database.drop();
});

itAccountsForEveryMessage('outbox', sized(30, 300), () => [
  new PostgresOutboxRepository(pool),
  new PostgresOutboxRepository(pool),
]);
itAccountsForEveryMessage('inbox', sized(15, 150), () => [
  new PostgresInboxRepository(pool),
  new PostgresInboxRepository(pool),
]);
