import { readFileSync } from 'node:fs';
import { MongoDbInboxRepository, MongoDbOutboxRepository, type MongoDbOptions } from 'event-forge/mongodb';
import { BSON, type Db, type Document, type IndexDescription } from 'mongodb';
import { withFreshTimes } from './fresh-times.fixture.js';

/** By the collection's name. */
type Dump = Record<string, { options: Document; indexes: Document[]; documents: Document[] }>;

export const dumpFile = (version: number) => new URL(`dumps/mongodb-version-${version}.json`, import.meta.url);
export const readDump = (version: number): Dump =>
  BSON.EJSON.parse(withFreshTimes(readFileSync(dumpFile(version), 'utf8')));

export const boxesOn = (db: Db, options?: MongoDbOptions) => ({
  outbox: new MongoDbOutboxRepository(db, options),
  inbox: new MongoDbInboxRepository(db, options),
});

export async function dump(db: Db): Promise<Dump> {
  const collections: Dump = {};
  const listed = await db.listCollections({}, { nameOnly: false }).toArray();
  for (const { name, options = {} } of listed.sort((a, b) => a.name.localeCompare(b.name))) {
    const indexes = (await db.collection(name).indexes()).filter((index) => index.name !== '_id_');
    collections[name] = { options, indexes, documents: await db.collection(name).find().toArray() };
  }
  return collections;
}

export async function restore(db: Db, collections: Dump) {
  for (const [name, { options, indexes, documents }] of Object.entries(collections)) {
    const collection = await db.createCollection(name, options);
    if (indexes.length > 0) await collection.createIndexes(indexes as IndexDescription[]);
    await collection.insertMany(documents, { writeConcern: { w: 'majority' } });
  }
}
