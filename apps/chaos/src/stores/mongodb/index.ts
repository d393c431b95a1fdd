import { MongoDbInboxRepository, MongoDbOutboxRepository } from 'event-forge/mongodb';
import { MongoClient, type Db, type Document } from 'mongodb';
import type { Database, StateRow, Store } from '../store.js';
import { businessData } from './business-data.js';
import { routeOf, startLink } from './link.js';

const IDLE_TRANSACTIONS = [
  { $currentOp: { allUsers: true, idleSessions: true } },
  { $match: { type: 'idleSession', transaction: { $exists: true } } },
];

export const mongodb: Store = {
  start: async () => (await import('./replica-set.js')).startReplicaSet(),
  connect(linkUrl, timeoutMs) {
    const { url, lookup } = routeOf(linkUrl);
    // A replica's client has the weakest write concern, which the store must not inherit.
    const limits = { serverSelectionTimeoutMS: timeoutMs, connectTimeoutMS: timeoutMs, w: 1 };
    const client = new MongoClient(url, { lookup, ...(timeoutMs !== undefined && limits) });
    const db = client.db();
    let links = 0;
    return {
      data: businessData(db),
      outbox: () => new MongoDbOutboxRepository(db, { queryTimeoutMs: timeoutMs }),
      inbox: () => new MongoDbInboxRepository(db, { queryTimeoutMs: timeoutMs }),
      withUnsafeTransaction: (work) =>
        client.withSession((session) => session.withTransaction(work, { writeConcern: { w: 1 } })),
      linkFor: (replica) => startLink(`${url}&appName=${replica}`, links++),
      async inTransaction() {
        const sessions = await client.db('admin').aggregate<{ appName: string }>(IDLE_TRANSACTIONS).toArray();
        return sessions.map(({ appName }) => appName);
      },
      stateQueries: stateQueries(db),
      end: () => client.close(),
    };
  },
};

function stateQueries(db: Db): Database['stateQueries'] {
  const messages: Document[] = [
    { $group: { _id: { box: '$box', destination: '$destination', area: '$area' }, count: { $sum: 1 } } },
    { $sort: { _id: 1 } },
    { $replaceWith: { $mergeObjects: ['$_id', { count: '$count' }] } },
  ];
  const transactions = [
    ...IDLE_TRANSACTIONS,
    { $project: { replica: '$appName', idle_ms: { $round: { $divide: ['$transaction.timeInactiveMicros', 1000] } } } },
  ];
  return {
    Messages: () => db.collection('event_forge_messages').aggregate<StateRow>(messages).toArray(),
    'Open transactions': () => db.client.db('admin').aggregate<StateRow>(transactions).toArray(),
  };
}
