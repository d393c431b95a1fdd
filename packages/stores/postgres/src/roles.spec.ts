import { afterAll, beforeAll, expect, test } from '@jest/globals';
import pg from 'pg';
import { DataSource } from 'typeorm';
import { createTestDatabase, type TestDatabase } from '../../../../libs/test-support/src/index.js';
import { TypeOrmInboxRepository } from '../../../orms/typeorm/src/index.js';
import { Boxes } from '../test/boxes.fixture.js';
import { migrationSql, PostgresInboxRepository } from './index.js';

const suffix = crypto.randomUUID().slice(0, 8);
/** The login can only become one of the others. Only `app` has rights on Event Forge's tables. */
const [login, app, tenant] = [`login_${suffix}`, `App's ${suffix}`, `tenant_${suffix}`];
const boxes = new Boxes();
let database: TestDatabase;
let admin: pg.Client;

beforeAll(async () => {
  database = await createTestDatabase();
  admin = new pg.Client(database.url);
  await admin.connect();
  await admin.query(migrationSql());
  await admin.query(`create role ${login} login noinherit password 'secret'; create role "${app}"; create role ${tenant};
    grant "${app}", ${tenant} to ${login};
    grant usage on schema event_forge to "${app}";
    grant select, insert, update, delete on all tables in schema event_forge to "${app}";
    create table notes (written_by text default current_user);
    create table audits (committed_by text default current_user);
    grant insert on notes, audits to public;
    create function audit() returns trigger language plpgsql as 'begin insert into audits default values; return null; end';
    create constraint trigger audit after insert on notes initially deferred for each row execute function audit()`);
});
afterAll(async () => {
  await admin.query(`drop owned by "${app}"; drop role ${login}, "${app}", ${tenant}`);
  await admin.end();
  await database.drop();
});

const loginUrl = () => Object.assign(new URL(database.url), { username: login, password: 'secret' }).href;
const onConnect = (client: pg.ClientBase) => client.query(`set role "${app}"`);

async function takeNotes() {
  const { rows } = await admin.query('select written_by, committed_by from notes, audits');
  await admin.query('truncate notes, audits');
  return rows;
}

test.each([
  ['SET LOCAL ROLE', `set local role ${tenant}`],
  ['set_config', `select set_config('role', '${tenant}', true)`],
])("after %s a handler is marked with its pool's role, and commits with its own", async (_, takeRole) => {
  const pool = boxes.pool({ connectionString: loginUrl(), onConnect, max: 1 });
  const result = await boxes.handle(new PostgresInboxRepository(pool), (client) =>
    client.query(`${takeRole}; insert into notes default values`),
  );
  expect(result).toMatchObject({ done: 1, errors: undefined });
  expect(await takeNotes()).toEqual([{ written_by: tenant, committed_by: tenant }]);
  expect((await pool.query('select current_user')).rows).toEqual([{ current_user: app }]);
});

test('a TypeORM subscriber may take the role for every transaction, and still has it at the commit', async () => {
  const source = await new DataSource({ type: 'postgres', url: loginUrl(), extra: { onConnect } }).initialize();
  boxes.defer(() => source.destroy());
  source.subscribers.push({
    afterTransactionStart: ({ manager }) => manager.query(`set local role ${tenant}`),
    beforeTransactionCommit: ({ manager }) => manager.query('insert into notes default values'),
  });
  expect(await boxes.handle(new TypeOrmInboxRepository(source), () => {})).toMatchObject({ done: 1 });
  expect(await takeNotes()).toEqual([{ written_by: tenant, committed_by: tenant }]);
});

test('a handler that makes its transaction read-only uses an attempt, and is not retried for ever as an outage', async () => {
  const pool = boxes.pool({ max: 1 });
  const own = await boxes.handle(new PostgresInboxRepository(pool), (client) =>
    client.query('set transaction read only'),
  );
  expect(own).toMatchObject({ retrying: 1, errors: [expect.stringContaining('read-only transaction')] });
});
