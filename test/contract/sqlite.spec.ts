import { afterAll, beforeAll, describe, it } from '@jest/globals';
import { SqliteOutboxRepository } from 'event-forge/sqlite';
import { describeStoreContract, type StoreHarness } from 'event-forge/testing';
import { sized, SqliteFile } from '../../libs/test-support/src/index.js';
import { quiet } from '../../packages/stores/sqlite/test/boxes.fixture.js';
import { describeModel } from './model/describe-model.js';

let file: SqliteFile;
let harness: StoreHarness;

beforeAll(async () => {
  file = new SqliteFile();
  // The replica has a connection of its own, so it meets the file's lock as another process would.
  harness = {
    store: new SqliteOutboxRepository(await quiet(file.connect())),
    replica: new SqliteOutboxRepository(await quiet(file.connect())),
  };
});

afterAll(() => file.remove());

describeStoreContract('SqliteOutboxRepository', { describe, it }, () => harness, { lacks: ['announcements'] });
describeModel('SqliteOutboxRepository', sized(12, 30), () => harness);
