import { execSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { migrationSql } from 'event-forge/postgres';
import { ScratchFolder, startPostgres, type EmbeddedPostgres } from '../../libs/test-support/src/index.js';
import { COMMAND } from '../../packages/operations/cli/test/command.fixture.js';
import { SCHEMA_VERSION } from '../../packages/stores/postgres/src/internal.js';
import { Scene } from '../failures/scene.fixture.js';
import { expectEveryStateWhole, writeEveryState } from './every-state.fixture.js';

/** All that a role needs at run time, where functions are open to everyone, as they are by default. */
const GRANTS = `grant usage on schema event_forge to app;
  grant select on event_forge.schema_versions to app;
  grant select, insert, delete on event_forge.history, event_forge.pauses, event_forge.lease_floors,
    event_forge.scan_floors, event_forge.key_floors, event_forge.claim_addresses to app;
  grant select, insert, update, delete
    on event_forge.messages, event_forge.leases, event_forge.repeat_keys, event_forge.active_consumers,
      event_forge.boxes, event_forge.replicas, event_forge.permits, event_forge.audit to app`;

// Roles belong to a whole server.
let server: EmbeddedPostgres;
const password = randomUUID();
const asApp = ({ url }: Scene) => Object.assign(new URL(url), { username: 'app', password }).href;

beforeAll(async () => {
  server = await startPostgres({ settings: { fsync: 'off' } });
  await using scene = await Scene.start(server.url);
  await scene.sql(`create role app login password '${password}'`);
});
afterAll(() => server.stop());

const boot = (scene: Scene, migrations: 'run' | 'verify') =>
  scene.worker('outbox', { url: asApp(scene), repository: { migrations } });

test('a role that may only read and write rows can do everything', async () => {
  await using scene = await Scene.start(server.url);
  await scene.sql(`${migrationSql()}; ${GRANTS}`);
  const connection = await scene.connect({ url: asApp(scene), repository: { migrations: 'verify' } });
  await writeEveryState(connection);
  await expectEveryStateWhole(connection);
  // With nothing to migrate, the default mode needs no more.
  await boot(scene, 'run');
});

test('a role that may not migrate, or not read the schema, is told so at boot', async () => {
  await using scene = await Scene.start(server.url);
  await expect(boot(scene, 'run')).rejects.toThrow(/permission denied for database .* Grant this role/);
  await scene.sql(migrationSql());
  await expect(boot(scene, 'verify')).rejects.toThrow(/permission denied for schema event_forge.* Grant this role/);
});

describe("the command that migrations: 'verify' prints", () => {
  test('fails for a role without the rights, and makes the boot pass for one with them', async () => {
    await using scene = await Scene.start(server.url);
    const message = await boot(scene, 'verify').then(String, String);
    expect(message).toContain(`version 0, but version ${SCHEMA_VERSION} is needed`);
    const command = /Run: (.*) \(or add/.exec(message)![1]!;

    // Stands in for the installed command, because `dist` may be older than this source.
    const project = await ScratchFolder.create('project');
    scene.defer(() => project.remove());
    const script = `#!/bin/sh\nexec ${COMMAND.map((word) => `'${word}'`).join(' ')} "$@"`;
    writeFileSync(join(project.path, 'event-forge'), script, { mode: 0o755 });
    const run = (DATABASE_URL: string) =>
      execSync(command, { cwd: project.path, env: { PATH: project.path, DATABASE_URL }, stdio: 'pipe' });

    expect(() => run(asApp(scene))).toThrow('permission denied');
    run(scene.url);
    await scene.sql(GRANTS);
    expect((await boot(scene, 'verify')).isPolling()).toBe(true);
  });
});
