import { randomBytes } from 'node:crypto';
import { MongoDbInboxRepository, MongoDbOutboxRepository } from 'event-forge/mongodb';
import { MongoClient, type ClientSession, type Db } from 'mongodb';
import { runCommand, startMongoDb } from '../../../../libs/test-support/src/private-mongodb.js';
import { POOL_SIZE, type Payload, type System } from '../system.js';
import { bareLoop } from '../systems/bare-loop.js';
import { outboxOn, TUNED } from '../systems/event-forge.js';
import type { Store } from './store.js';

/** The server's cache has to hold the backlogs. */
const CACHE_GIGABYTES = 4;

/** Every write waits for the journal, as a majority write does by default. */
export const connect = (url: string): Db =>
  new MongoClient(url, { maxPoolSize: POOL_SIZE, writeConcern: { w: 'majority' } }).db();

/** The baseline: it finds a batch, delivers it and deletes it, with no leases, retries or order between replicas. */
async function bareDriver(db: Db): Promise<System<ClientSession>> {
  const bare = await db.createCollection<{ payload: string }>('bare');
  const { batchSize } = TUNED;
  return {
    write: (session, payload) => bare.insertOne({ payload: JSON.stringify(payload) }, { session }),
    writeMany: (payloads) => bare.insertMany(payloads.map((payload) => ({ payload: JSON.stringify(payload) }))),
    count: () => bare.countDocuments(),
    ...bareLoop(async (deliver) => {
      const documents = await bare.find({}, { sort: { _id: 1 }, limit: batchSize, batchSize }).toArray();
      for (const { payload } of documents) await deliver(JSON.parse(payload) as Payload);
      if (documents.length > 0) await bare.deleteMany({ _id: { $in: documents.map(({ _id }) => _id) } });
    }),
  };
}

export function systemOn(db: Db, system: string): Promise<System<ClientSession>> {
  return system === 'bare-driver' ? bareDriver(db) : outboxOn(new MongoDbOutboxRepository(db), TUNED);
}

export const mongodb: Store = {
  async start() {
    const server = await startMongoDb({ cacheGigabytes: CACHE_GIGABYTES });
    const { version } = await runCommand(server.url, { buildInfo: 1 });
    return {
      description: `MongoDB ${String(version)}, as a replica set of one member with a cache of ${CACHE_GIGABYTES} GB`,
      create() {
        const name = `bench_${randomBytes(8).toString('hex')}`;
        return Promise.resolve({
          url: Object.assign(new URL(server.url), { pathname: name }).href,
          drop: () => runCommand(server.url, { dropDatabase: 1 }, name),
        });
      },
      stop: () => server.stop(),
    };
  },
  open: (system, url) => systemOn(connect(url), system),
  repository: (kind, url) => new (kind === 'outbox' ? MongoDbOutboxRepository : MongoDbInboxRepository)(connect(url)),
  finishWrites: (url) => runCommand(url, { fsync: 1 }),
};
