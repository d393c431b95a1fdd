import { expect, it } from '@jest/globals';
import Database from 'better-sqlite3';
import { NO_TRANSACTION } from '../../../core/src/index.js';
import { order, useBoxes } from '../test/boxes.fixture.js';
import { SqliteOutboxRepository } from './index.js';

const { newFile, boxesOn, defer } = useBoxes();

const levels = async (db: Database.Database) =>
  Object.fromEntries((await new SqliteOutboxRepository(db).diagnose!()).map(({ check, level }) => [check, level]));

it('verify creates nothing, and each prefix has tables of its own', async () => {
  const db = newFile().connect();
  const verifying = () => boxesOn(db, { migrations: 'verify', tablePrefix: 'shop_' }).outbox;
  await boxesOn(db).outbox.createMessage(order, NO_TRANSACTION);
  await expect(verifying().open()).rejects.toThrow('Run: event-forge migrate --table-prefix=shop_');
  await boxesOn(db, { tablePrefix: 'shop_' }).outbox.open();
  expect(await verifying().find()).toEqual([]);
});

it('a newer format is used if it says that this release can, and is refused otherwise, even while running', async () => {
  const db = newFile().connect();
  const { outbox } = boxesOn(db);
  await outbox.open();
  db.exec('update event_forge_format set version = 2');
  await outbox.createMessage(order, NO_TRANSACTION);
  db.exec('update event_forge_format set oldestCompatibleVersion = 2');
  await expect(outbox.createMessage(order, NO_TRANSACTION)).rejects.toThrow('too new for this event-forge');
  await expect(boxesOn(db).outbox.open()).rejects.toThrow('too new for this event-forge');
  expect(await levels(db)).toMatchObject({ schema: 'fail' });
});

it('settings that can lose a commit are warned of once, and left as they are', async () => {
  const db = newFile().connect();
  const { outbox, inbox, lines } = boxesOn(db);
  await Promise.all([outbox.open(), inbox.open()]);
  expect(lines).toEqual([expect.stringContaining('pragma synchronous = FULL')]);
  expect(await levels(db)).toEqual({ connection: 'ok', journal: 'ok', durability: 'warn', schema: 'ok' });
  db.pragma('synchronous = full');
  db.pragma('journal_mode = memory');
  expect(await levels(db)).toMatchObject({ journal: 'fail', durability: 'ok' });
  expect(await levels(new Database(':memory:'))).toMatchObject({ connection: 'warn', schema: 'fail' });
});

it('a read-only database can be searched, and a write says what is wrong', async () => {
  const file = newFile();
  await boxesOn(file.connect()).outbox.createMessage(order, NO_TRANSACTION);
  const db = new Database(file.path, { readonly: true });
  defer(() => db.close());
  const { outbox } = boxesOn(db);
  expect(await outbox.find()).toHaveLength(1);
  await expect(outbox.createMessage(order, NO_TRANSACTION)).rejects.toThrow('Open it without readonly');
});

it('anything but a database, and a prefix that is not a name, are refused', () => {
  expect(() => new SqliteOutboxRepository('app.db' as never)).toThrow('a better-sqlite3 database');
  expect(() => new SqliteOutboxRepository(new Database(':memory:'), { tablePrefix: 'a;b' })).toThrow('tablePrefix');
});
