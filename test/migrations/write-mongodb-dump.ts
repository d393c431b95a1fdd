// Writes the dump of what this release stores in MongoDB. Once that is released, its dump must stay as it is.
//   node --import ./libs/run-typescript/src/register.js test/migrations/write-mongodb-dump.ts
import { writeFile } from 'node:fs/promises';
import { BSON, MongoClient } from 'mongodb';
import { startMongoDb } from '../../libs/test-support/src/private-mongodb.js';
import { writeEveryState } from './every-state.fixture.js';
import { boxesOn, dump, dumpFile } from './mongodb.fixture.js';
import { writeTenants } from './tenants.fixture.js';

// A stack would name the folders of whoever wrote the dump.
Error.stackTraceLimit = 0;

const server = await startMongoDb();
const client = new MongoClient(server.url);
try {
  await writeEveryState(boxesOn(client.db()));
  await writeTenants(boxesOn(client.db()));
  const collections = await dump(client.db());
  const { version } = collections.event_forge_control!.documents.find(({ _id }) => _id === 'format')!;
  await writeFile(dumpFile(version), `${BSON.EJSON.stringify(collections, undefined, 2)}\n`);
} finally {
  await client.close();
  await server.stop();
}
