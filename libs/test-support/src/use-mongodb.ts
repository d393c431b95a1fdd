import { afterAll, beforeAll } from '@jest/globals';
import type { MongoClient, MongoClientOptions } from 'mongodb';
import { createMongoDbTestDatabase } from './shared-mongodb.js';
import type { TestDatabase } from './test-database.js';

export interface MongoDbInUse {
  readonly url: string;
  readonly client: MongoClient;
}

/** Gives the suite that calls it an empty database and a client. Both exist from its first `beforeAll` hook on. */
export function useMongoDb(options?: MongoClientOptions): MongoDbInUse {
  let database: TestDatabase;
  let client: MongoClient;
  beforeAll(async () => {
    database = await createMongoDbTestDatabase();
    client = await new (await import('mongodb')).MongoClient(database.url, options).connect();
  });
  afterAll(async () => {
    await client.close();
    await database.drop();
  });
  return {
    get url(): string {
      return database.url;
    },
    get client(): MongoClient {
      return client;
    },
  };
}
