import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { migrationSql } from 'event-forge/postgres';
import { startPostgres, type EmbeddedPostgres } from '../../libs/test-support/src/index.js';
import { MIGRATIONS } from '../../packages/stores/postgres/src/internal.js';
import { Scene } from '../failures/scene.fixture.js';

// Roles belong to a whole server.
let server: EmbeddedPostgres;

beforeAll(async () => {
  server = await startPostgres({ settings: { fsync: 'off' } });
  await using scene = await Scene.start(server.url);
  await scene.sql('create role app; create role writer; create role stranger');
});
afterAll(() => server.stop());

async function atVersion1(): Promise<Scene> {
  const scene = await Scene.start(server.url);
  await scene.sql(`create schema event_forge; ${MIGRATIONS[0]!.sql('"event_forge"')}`);
  return scene;
}

const mayEnqueue = async (scene: Scene, role: string) =>
  (await scene.sql(`select has_function_privilege('${role}', 'event_forge.enqueue'::regproc, 'execute') as may`))[0]
    .may;

test('after migration 2, exactly the roles that could call enqueue still can', async () => {
  await using scene = await atVersion1();
  await scene.sql(`grant execute on function event_forge.enqueue to writer;
    alter default privileges grant execute on functions to stranger`);
  await scene.sql(migrationSql());
  expect([await mayEnqueue(scene, 'writer'), await mayEnqueue(scene, 'stranger')]).toEqual([true, false]);

  // The statement in the docs has no argument list, so the name must stay unique.
  await scene.sql('grant execute on function event_forge.enqueue to app');
  expect(await scene.sql("select from pg_proc where proname = 'retired_enqueue'")).toEqual([]);
});

test('a function that is bound to the old enqueue keeps working after migration 2', async () => {
  await using scene = await atVersion1();
  await scene.sql(`create function place() returns text language sql return event_forge.enqueue('order.placed', '1')`);
  await scene.sql(migrationSql());
  await scene.sql('select place()');
  expect(await scene.outbox.find()).toMatchObject([{ eventType: 'order.placed', payload: 1 }]);
});

test('a role that could run the app can use rate limits after migration 2, without a new grant', async () => {
  await using scene = await atVersion1();
  await scene.sql(`grant usage on schema event_forge to app;
    grant select, insert, update, delete on all tables in schema event_forge to app`);
  await scene.sql(migrationSql());
  const request = JSON.stringify({ box: 'inbox:default', name: 'mail', max: 1, windowMs: 1000, count: 1 });
  const take = (role: string) =>
    scene.sql(`do $$ begin set local role ${role}; perform event_forge.take_permits('${request}'); end $$`);
  await take('app');
  await scene.sql('grant usage on schema event_forge to stranger');
  await expect(take('stranger')).rejects.toThrow('permission denied for table permits');
});

test('the functions that migration 2 adds get the owner and the grants of claim', async () => {
  await using scene = await Scene.start(server.url);
  await scene.sql(`create schema event_forge authorization writer;
    alter default privileges revoke execute on functions from public;
    alter default privileges for role writer revoke execute on functions from public;
    set local role writer; ${MIGRATIONS[0]!.sql('"event_forge"')}
    grant execute on all routines in schema event_forge to app;
    revoke execute on function event_forge.enqueue from app`);
  await scene.sql(migrationSql());
  const functionsWhere = (condition: string) =>
    scene.sql(`select proname from pg_proc where pronamespace = 'event_forge'::regnamespace and ${condition}`);
  expect(await functionsWhere("not has_function_privilege('app', oid, 'execute')")).toEqual([{ proname: 'enqueue' }]);
  // Every role is granted these on purpose. Whoever writes a message calls the last two, through an index.
  expect(await functionsWhere("has_function_privilege('stranger', oid, 'execute') order by 1")).toEqual([
    { proname: 'catch_up_sequence' },
    { proname: 'correlation_hash' },
    { proname: 'last_unindexed_seq' },
  ]);
  expect(await functionsWhere("proowner <> 'writer'::regrole")).toEqual([]);
  expect(await scene.sql("select tableowner from pg_tables where tablename = 'permits'")).toEqual([
    { tableowner: 'writer' },
  ]);
});

test('the messages that code for version 1 writes take turns with those of tenants', async () => {
  await using scene = await Scene.start(server.url);
  await scene.sql(migrationSql());
  await scene.sql("select event_forge.enqueue('import', '1', tenant => 'big') from generate_series(1, 50)");
  await scene.sql(`insert into event_forge.messages (box, destination, id, event_type, content_type, body, state, priority,
      rank, created_at, due_at)
    values ('outbox:default', 'default', 'old', 'order.placed', 'application/json', '1', 'ready', 0, 0, now(), now())`);
  const claimed = await scene.outbox.claim({ limit: 2 });
  expect(claimed.map(({ message }) => [message.eventType, message.tenant])).toEqual([
    ['import', 'big'],
    ['order.placed', undefined],
  ]);
});
