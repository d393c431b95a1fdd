import { afterAll } from '@jest/globals';
import { SqliteInboxRepository, SqliteOutboxRepository } from 'event-forge/sqlite';
import { sized, SqliteFile } from '../../libs/test-support/src/index.js';
import { quiet } from '../../packages/stores/sqlite/test/boxes.fixture.js';
import { itAccountsForEveryMessage } from './describe-accounting.js';

const file = new SqliteFile();
const db = await quiet(file.connect());

afterAll(() => file.remove());

itAccountsForEveryMessage('outbox', sized(30, 300), () => [
  new SqliteOutboxRepository(db),
  new SqliteOutboxRepository(db),
]);
itAccountsForEveryMessage('inbox', sized(15, 150), () => [
  new SqliteInboxRepository(db),
  new SqliteInboxRepository(db),
]);
