import { afterAll, beforeAll } from '@jest/globals';
import { MongooseOutboxRepository } from 'event-forge/mongoose';
import type { StoreHarness } from 'event-forge/testing';
import { Mongoose } from 'mongoose';
import {
  createMongoDbTestDatabase,
  describeWithMongoDb,
  type TestDatabase,
} from '../../libs/test-support/src/index.js';
import { describeAdapter } from './describe-adapter.js';
import { keepOpen } from './keep-open.js';

describeWithMongoDb('on Mongoose', () => {
  const mongoose = new Mongoose().set('transactionAsyncLocalStorage', true);
  let database: TestDatabase;
  let harness: StoreHarness;
  let close: () => Promise<unknown>;

  beforeAll(async () => {
    database = await createMongoDbTestDatabase();
    const connection = mongoose.createConnection(database.url);
    harness = { store: new MongooseOutboxRepository(connection), replica: new MongooseOutboxRepository(connection) };
    close = await keepOpen(harness);
  }, 120_000);

  afterAll(async () => {
    await close();
    await mongoose.disconnect();
    await database.drop();
  });

  describeAdapter('MongooseOutboxRepository', () => harness);
});
