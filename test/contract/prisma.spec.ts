import { afterAll, beforeAll } from '@jest/globals';
import { PrismaOutboxRepository } from 'event-forge/prisma';
import type { StoreHarness } from 'event-forge/testing';
import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { countPostgresLockWaits, createTestDatabase, type TestDatabase } from '../../libs/test-support/src/index.js';
import { generatedClient } from '../../packages/orms/prisma/test/client.fixture.js';
import { describeAdapter } from './describe-adapter.js';

let database: TestDatabase;
let close: () => Promise<unknown>;
let harness: StoreHarness;

beforeAll(async () => {
  database = await createTestDatabase();
  const pool = new pg.Pool({ connectionString: database.url });
  const PrismaClient = await generatedClient();
  const prisma = new PrismaClient({ adapter: new PrismaPg(pool, { disposeExternalPool: true }) });
  close = () => prisma.$disconnect();
  harness = {
    store: new PrismaOutboxRepository(prisma, pool),
    replica: new PrismaOutboxRepository(prisma, pool),
    countLockWaits: () => countPostgresLockWaits(database.url),
  };
}, 120_000);

afterAll(async () => {
  await close();
  await database.drop();
});

describeAdapter('PrismaOutboxRepository', () => harness);
