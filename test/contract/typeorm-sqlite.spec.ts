import { afterAll, beforeAll } from '@jest/globals';
import type { StoreHarness } from 'event-forge/testing';
import { TypeOrmOutboxRepository } from 'event-forge/typeorm';
import { DataSource } from 'typeorm';
import { SqliteFile } from '../../libs/test-support/src/index.js';
import { quiet } from '../../packages/stores/sqlite/test/boxes.fixture.js';
import { describeAdapter } from './describe-adapter.js';
import { describeModel } from './model/describe-model.js';

let file: SqliteFile;
let dataSource: DataSource;
let harness: StoreHarness;

beforeAll(async () => {
  file = new SqliteFile();
  dataSource = await new DataSource({ type: 'better-sqlite3', database: file.path, enableWAL: true }).initialize();
  await quiet((await dataSource.createQueryRunner().connect()).exec('pragma synchronous = off'));
  harness = { store: new TypeOrmOutboxRepository(dataSource), replica: new TypeOrmOutboxRepository(dataSource) };
});

afterAll(async () => {
  await dataSource.destroy();
  file.remove();
});

describeAdapter('TypeOrmOutboxRepository on SQLite', () => harness, ['announcements']);
describeModel('TypeOrmOutboxRepository, in its own query runners,', 6, () => harness);
