import { describe, expect, test } from '@jest/globals';
import { migrationSql } from 'event-forge/postgres';
import { SCHEMA_VERSION } from '../../packages/stores/postgres/src/internal.js';
import { BOXES } from '../failures/driver.fixture.js';
import { numbered, recordEffect, sorted } from '../failures/effects.fixture.js';
import { Scene } from '../failures/scene.fixture.js';

const NEXT = SCHEMA_VERSION + 1;

/** What a later release might do. */
const migrateAhead = (scene: Scene, oldestCompatibleVersion: number) =>
  scene.sql(`alter table event_forge.messages add column novelty text;
    alter table event_forge.history add column novelty text;
    insert into event_forge.schema_versions (version, oldest_code) values (${NEXT}, ${oldestCompatibleVersion})`);

describe.each(['run', 'verify'] as const)(
  "with migrations: '%s', a schema that is newer than the code",
  (migrations) => {
    test('serves replicas that were running and those that boot, if it says that it can', async () => {
      await using scene = await Scene.start();
      await scene.sql(migrationSql());
      const options = { repository: { migrations }, config: { retention: { historySeconds: 60 } } };
      await scene.worker('outbox', options);
      await scene.write('outbox', numbered([1]));
      await scene.finished();
      await migrateAhead(scene, SCHEMA_VERSION);
      await scene.worker('inbox', options);
      for (const [index, box] of BOXES.entries()) await scene.write(box, numbered([index + 2]));
      expect(sorted(await scene.finished())).toEqual([1, 2, 3]);
    });

    test('stops the boot otherwise, with both versions and the cure', async () => {
      await using scene = await Scene.start();
      await scene.sql(migrationSql());
      await migrateAhead(scene, NEXT);
      await expect(scene.worker('inbox', { repository: { migrations } })).rejects.toMatchObject({
        code: 'EVENT_FORGE_CONFIGURATION',
        message: expect.stringMatching(`version ${NEXT}, too new .* version ${SCHEMA_VERSION}.*npm install`),
      });
    });
  },
);

test('schemas with names of their own keep their messages apart, also names that SQL must quote', async () => {
  await using scene = await Scene.start();
  const schemas = ['Shop-Events', 'select', 'public'];
  const inboxes = [];
  for (const [n, schema] of schemas.entries()) {
    const inbox = scene.newInbox({ repository: (await scene.connect({ repository: { schema } })).inbox });
    inbox.registerHandler('*', (message, { transaction }) => recordEffect(transaction, message, schema), { name: 'a' });
    await inbox.receiveMessage({ messageId: 'same', source: 'test', eventType: 'counted', key: 'same', payload: n });
    inboxes.push(inbox);
  }
  for (const inbox of inboxes) expect(await inbox.flush()).toMatchObject({ done: 1 });
  expect(await Promise.all(schemas.map((schema) => scene.effects(schema)))).toEqual([[0], [1], [2]]);
  expect(await scene.sql("select from pg_namespace where nspname = 'event_forge'")).toEqual([]);
});
