import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { migrationSql } from 'event-forge/postgres';
import { SCHEMA_VERSION } from '../../packages/stores/postgres/src/internal.js';
import { BOXES } from '../failures/driver.fixture.js';
import { numbered } from '../failures/effects.fixture.js';
import { eventually, Scene, SILENT } from '../failures/scene.fixture.js';

const KEEP_HISTORY = { retention: { historySeconds: 3600 } };
const RESTART = 'alter table event_forge.messages alter seq restart';
const ofOneKey = (payload: number) => [{ eventType: 'counted', key: 'same', payload }];

describe('a schema whose versions table was emptied', () => {
  test.each(['run', 'verify'] as const)("boots with migrations: '%s', and keeps its messages", async (migrations) => {
    await using scene = await Scene.start();
    await scene.write('outbox', numbered([1]));
    await scene.sql('truncate event_forge.schema_versions');
    await scene.worker('outbox', { repository: { migrations } });
    expect(await scene.finished()).toEqual([1]);
  });

  test('is migrated from the version that it has', async () => {
    await using scene = await Scene.start();
    await scene.sql(readFileSync(new URL('dumps/version-1.sql', import.meta.url), 'utf8'));
    await scene.sql(`truncate event_forge.schema_versions; ${migrationSql()}`);
    expect(await scene.sql('select version from event_forge.schema_versions')).toHaveLength(SCHEMA_VERSION);
  });
});

test('a migration that fails for another reason than rights gives no advice about them', async () => {
  await using scene = await Scene.start();
  await scene.sql('create schema event_forge; create table event_forge.messages ()');
  await expect(scene.worker('outbox')).rejects.toThrow(/"messages" already exists. Once that is mended/);
});

test('a migration that waits for an open transaction lets writers through meanwhile', async () => {
  await using scene = await Scene.start();
  await scene.sql(readFileSync(new URL('dumps/version-1.sql', import.meta.url), 'utf8'));
  const enqueue = "select event_forge.enqueue('counted', '1')";
  const open = await scene.pool.connect();
  scene.defer(() => open.release(true));
  await open.query(`begin; ${enqueue}`);
  const boot = scene.newOutbox({ repository: (await scene.connect()).outbox }).open();
  await eventually(async () => (await scene.backends("wait_event = 'relation'")).length > 0);
  await scene.sql(enqueue);
  await open.query('commit');
  await boot;
});

describe('after the sequence has started again, as in a move by logical replication', () => {
  test('a boot moves it on and says so, and new messages stay behind older ones', async () => {
    await using scene = await Scene.start();
    await scene.write('outbox', numbered([0]));
    await scene.outbox.cancel({});
    await scene.write('outbox', ofOneKey(1));
    await scene.sql(RESTART);
    const warnings: string[] = [];
    const logger = { ...SILENT, warn: (line: string) => void warnings.push(line) };
    const outbox = scene.newOutbox({ repository: (await scene.connect()).outbox, logger });
    await outbox.open();
    await scene.write('outbox', ofOneKey(2));
    await outbox.flush();
    expect(await scene.effects()).toEqual([1, 2]);
    expect(warnings).toEqual([expect.stringContaining('was behind its rows')]);
  });

  test('a heartbeat of a running replica moves it on', async () => {
    await using scene = await Scene.start();
    const { outbox: store } = await scene.connect();
    await store.open(SILENT);
    scene.defer(() => store.close());
    await scene.write('outbox', ofOneKey(1));
    await scene.sql(RESTART);
    const box = { box: 'outbox:default', leaseMs: 1000, maxRetries: 0, keepHistory: false, deadLettersHoldKey: true };
    await store.heartbeat(box, { replica: 'one', report: '{}', keepMs: 1000 });
    await scene.write('outbox', ofOneKey(2));
    await scene.worker('outbox');
    expect(await scene.finished()).toEqual([1, 2]);
  });

  test.each(BOXES)('a message whose number is in the history is delivered once, and kept there (%s)', async (box) => {
    await using scene = await Scene.start();
    const worker = await scene.worker(box, { config: KEEP_HISTORY });
    await scene.write(box, ofOneKey(1));
    await scene.finished();
    await worker.stopPolling();
    await scene.sql(RESTART);
    await scene.write(box, ofOneKey(2));
    expect(await worker.flush()).toMatchObject({ done: 1 });
    expect(await scene.effects()).toEqual([1, 2]);
    expect((await worker.history.list()).map(({ payload }) => payload)).toEqual([1, 2]);
  });
});
