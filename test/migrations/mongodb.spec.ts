import { afterEach, expect, test } from '@jest/globals';
import { ConfigurationError, NO_TRANSACTION, OutboxService } from 'event-forge/core';
import type { MongoDbOptions } from 'event-forge/mongodb';
import { describeWithMongoDb, useMongoDb } from '../../libs/test-support/src/index.js';
import { FORMAT_VERSION } from '../../packages/stores/mongodb/src/internal.js';
import { range } from '../failures/effects.fixture.js';
import { expectEveryStateWhole } from './every-state.fixture.js';
import { boxesOn, dump, readDump, restore } from './mongodb.fixture.js';
import { expectTenantsWhole } from './tenants.fixture.js';

const logger = { log() {}, warn() {}, error() {} };

describeWithMongoDb('the stored format on MongoDB', () => {
  const mongo = useMongoDb();
  const db = () => mongo.client.db();
  const names = async () => Object.keys(await dump(db()));
  const setFormat = (format: object) =>
    db().collection<{ _id: string }>('event_forge_control').updateOne({ _id: 'format' }, { $set: format });

  async function boot(options?: MongoDbOptions, work?: (outbox: OutboxService) => Promise<void>) {
    const outbox = new OutboxService({
      repository: boxesOn(db(), options).outbox,
      logger,
      config: { writeOnly: true },
    });
    try {
      await outbox.open();
      await work?.(outbox);
    } finally {
      await outbox.close();
    }
  }

  afterEach(() => db().dropDatabase());

  // A new version needs a dump of its own: run write-mongodb-dump.ts.
  test.each(range(FORMAT_VERSION, 1))(
    'messages in every state of format %i are found and delivered whole',
    async (version) => {
      await restore(db(), readDump(version));
      await expectEveryStateWhole(boxesOn(db()));
      await expectTenantsWhole(boxesOn(db()));
    },
  );

  test("replicas that boot together create the newest dump's collections and indexes", async () => {
    const layoutOf = (collections: object) =>
      JSON.stringify(collections, (key, value) => (key === 'documents' ? undefined : value), 1);
    await Promise.all([boot(), boot(), boot()]);
    expect(layoutOf(await dump(db()))).toBe(layoutOf(readDump(FORMAT_VERSION)));
  });

  test('verify creates nothing, names the command, and passes once that has run', async () => {
    await expect(boot({ migrations: 'verify', collectionPrefix: 'ef_' })).rejects.toThrow(
      /is at version 0, but version 1 is needed. Run: event-forge migrate --collection-prefix=ef_$/,
    );
    expect(await names()).toEqual([]);
    await boot({ collectionPrefix: 'ef_' });
    await boot({ migrations: 'verify', collectionPrefix: 'ef_' });
    expect(await names()).toEqual(['ef_control', 'ef_messages', 'ef_records']);
  });

  test('a newer format is used if it says that this release can, and is refused otherwise', async () => {
    await boot();
    await setFormat({ version: FORMAT_VERSION + 1 });
    await boot();
    await setFormat({ oldestCompatibleVersion: FORMAT_VERSION + 1 });
    await expect(boot()).rejects.toThrow(ConfigurationError);
    await expect(boot()).rejects.toThrow('too new for this event-forge');
  });

  test('a box goes on working after the database has been dropped under it, as in many tests', async () => {
    await boot({}, async (outbox) => {
      await db().dropDatabase();
      const input = { eventType: 'e', payload: 1, idempotencyKey: 'once', onDuplicate: 'ignore' } as const;
      await outbox.createMessages([input, input], NO_TRANSACTION);
      expect(await outbox.find()).toHaveLength(1);
    });
  });
});
