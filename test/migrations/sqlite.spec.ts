import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import Database from 'better-sqlite3';
import { SqliteInboxRepository, SqliteOutboxRepository } from 'event-forge/sqlite';
import { SqliteSchema } from '../../packages/stores/sqlite/src/internal.js';
import { range } from '../failures/effects.fixture.js';
import { expectEveryStateWhole } from './every-state.fixture.js';
import { withFreshTimes } from './fresh-times.fixture.js';
import { expectTenantsWhole } from './tenants.fixture.js';

const schema = new SqliteSchema('event_forge_');
const restore = (version: number) =>
  new Database(':memory:').exec(
    withFreshTimes(readFileSync(new URL(`dumps/sqlite-version-${version}.sql`, import.meta.url), 'utf8')),
  );

// A new version needs a dump of its own: run write-sqlite-dump.ts.
test.each(range(schema.needed, 1))(
  'messages in every state of SQLite format %i are found and delivered whole',
  async (version) => {
    const db = restore(version);
    const boxes = { outbox: new SqliteOutboxRepository(db), inbox: new SqliteInboxRepository(db) };
    await expectEveryStateWhole(boxes);
    await expectTenantsWhole(boxes);
  },
);

test("today's tables and indexes are those of the newest dump", () => {
  const objectsOf = (db: Database.Database) => db.prepare('select sql from sqlite_schema order by name').pluck().all();
  const today = new Database(':memory:');
  schema.ensure(today, 'run');
  expect(objectsOf(today)).toEqual(objectsOf(restore(schema.needed)));
});
