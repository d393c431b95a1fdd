// A change whose audit entry cannot be saved must not be made. Each store's table is made to refuse the entry.
import { describe, expect, it } from '@jest/globals';
import Database from 'better-sqlite3';
import { NO_TRANSACTION, OutboxService, PermanentError, type MessageStore } from 'event-forge/core';
import { MySqlOutboxRepository } from 'event-forge/mysql';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import { SqliteOutboxRepository } from 'event-forge/sqlite';
import { createPool } from 'mysql2/promise';
import pg from 'pg';
import { createMySqlTestDatabase, createTestDatabase, describeWithMariaDB } from '../../libs/test-support/src/index.js';

const NAME = 'makes no change that it cannot record';
const BY = { actor: 'ada' };

async function checkEveryChange(repository: MessageStore, refuseEntries: () => unknown) {
  const outbox = new OutboxService({
    repository,
    publisher: {
      publish: ({ eventType }) => (eventType === 'dead' ? Promise.reject(new PermanentError()) : undefined),
    },
    config: { retention: { historySeconds: 3600 } },
    logger: { log() {}, warn() {}, error() {} },
  });
  try {
    const inputs = [{ eventType: 'dead' }, { eventType: 'done' }, { eventType: 'later', delayMs: 3_600_000 }];
    const [dead] = await outbox.createMessages(
      inputs.map((input) => ({ ...input, payload: 1 })),
      NO_TRANSACTION,
    );
    await outbox.flush();
    const state = async () => [await outbox.find(), await outbox.history.list(), await outbox.paused()];
    const before = await state();
    await refuseEntries();
    for (const change of [
      () => outbox.deadLetters.amend(dead!.id, { payload: 2 }, BY),
      () => outbox.deadLetters.replay({}, BY),
      () => outbox.deadLetters.resolve({}, BY),
      () => outbox.history.replay({}, BY),
      () => outbox.cancel({}, BY),
      () => outbox.runNow({}, BY),
      () => outbox.pause(BY),
      () => outbox.sweep(BY),
      ...inputs.map(
        ({ eventType }) =>
          () =>
            outbox.erase({ eventType }, BY),
      ),
    ]) {
      await expect(change()).rejects.toMatchObject({ message: expect.stringMatching(/no_entries|error (4025|3819)/) });
      expect(await state()).toEqual(before);
    }
    expect(await outbox.deadLetters.resolve({})).toBe(1);
  } finally {
    await outbox.close();
  }
}

describe('PostgreSQL', () => {
  it(NAME, async () => {
    const database = await createTestDatabase();
    const pool = new pg.Pool({ connectionString: database.url });
    const refuse = () => pool.query('alter table event_forge.audit add constraint no_entries check (false)');
    await checkEveryChange(new PostgresOutboxRepository(pool), refuse).finally(() =>
      pool.end().then(() => database.drop()),
    );
  });
});

describeWithMariaDB('MySQL', () => {
  it(NAME, async () => {
    const database = await createMySqlTestDatabase();
    const pool = createPool({ uri: database.url });
    const refuse = () => pool.query('alter table event_forge_audit add constraint no_entries check (changed < 0)');
    await checkEveryChange(new MySqlOutboxRepository(pool), refuse).finally(() =>
      pool.end().then(() => database.drop()),
    );
  });
});

describe('SQLite', () => {
  it(NAME, async () => {
    const database = new Database(':memory:');
    const refuse = () =>
      database.exec(`create trigger refusal before insert on event_forge_records when new.ref like '%"audit"%'
        begin select raise(abort, 'no_entries'); end`);
    await checkEveryChange(new SqliteOutboxRepository(database), refuse).finally(() => database.close());
  });
});
