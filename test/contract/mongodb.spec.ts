import { afterAll, beforeAll, describe, it } from '@jest/globals';
import { MongoDbOutboxRepository } from 'event-forge/mongodb';
import { describeStoreContract, type StoreHarness } from 'event-forge/testing';
import { MongoClient } from 'mongodb';
import {
  createMongoDbTestDatabase,
  describeWithMongoDb,
  sized,
  type TestDatabase,
} from '../../libs/test-support/src/index.js';
import { keepOpen } from './keep-open.js';
import { describeModel } from './model/describe-model.js';

describeWithMongoDb('on MongoDB', () => {
  let database: TestDatabase;
  let client: MongoClient;
  let harness: StoreHarness;
  let close: () => Promise<unknown>;

  beforeAll(async () => {
    database = await createMongoDbTestDatabase();
    // None of these defaults of the app's may reach the store's commands.
    client = new MongoClient(database.url, {
      readPreference: 'secondaryPreferred',
      readConcernLevel: 'linearizable',
      writeConcern: { w: 0 },
      useBigInt64: true,
      promoteBuffers: true,
      forceServerObjectId: true,
    });
    harness = { store: new MongoDbOutboxRepository(client.db()), replica: new MongoDbOutboxRepository(client.db()) };
    close = await keepOpen(harness);
  });

  afterAll(async () => {
    await close();
    await client.close();
    await database.drop();
  });

  describeStoreContract('MongoDbOutboxRepository', { describe, it }, () => harness);
  describeModel('MongoDbOutboxRepository', sized(6, 12), () => harness);
});
