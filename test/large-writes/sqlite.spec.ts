import { afterAll, expect, it } from '@jest/globals';
import { SqliteInboxRepository, SqliteOutboxRepository } from 'event-forge/sqlite';
import { SqliteFile } from '../../libs/test-support/src/index.js';
import { quiet } from '../../packages/stores/sqlite/test/boxes.fixture.js';
import { boxesOn, describeLargeInboxWrites, describeLargeOutboxWrites, range } from './describe-large-writes.js';

const file = new SqliteFile();
const db = await quiet(file.connect());

afterAll(() => file.remove());

describeLargeInboxWrites(() => new SqliteInboxRepository(db));
describeLargeOutboxWrites(() => new SqliteOutboxRepository(db));

const boxes = boxesOn(() => new SqliteInboxRepository(db));

it('looks up more repeat keys in one write than SQLite allows parameters', async () => {
  const inbox = boxes.inbox();
  const inputs = range(33_000).map((n) => ({ source: 's', messageId: `${n}`, eventType: 'e', payload: null }));
  await inbox.receiveMessage(inputs.at(-1)!);
  const results = await inbox.withTransaction((transaction) => inbox.receiveMessages(inputs, transaction));
  expect(results.findIndex(({ duplicate }) => duplicate)).toBe(inputs.length - 1);
});
