import type { Db } from 'mongodb';
import { implementing, readOptions } from '../../../kit/src/internal.js';
import { MongoDbStore } from './mongodb-store.js';
import type { MongoDbOptions } from './options.js';
import { reportReruns } from './reruns.js';
import type { MongoDbSource } from './storage.js';

const readDb = implementing<Db>(
  "a Db of the mongodb driver, as in new MongoDbOutboxRepository(client.db('shop'))",
  'command',
  'collection',
);

function sourceOf(given: Db): MongoDbSource {
  const db = readOptions(readDb, given, "the repository's first argument");
  reportReruns(db.client);
  // A session belongs to a client, and its transaction can write to any of that client's databases.
  return { scope: db.client, db: () => db };
}

/**
 * Stores an outbox in MongoDB. The transaction that you pass to a write is a `ClientSession` of the same client, with
 * an open transaction. Pass the repository to the module or to `OutboxService`, and do not call its methods yourself.
 *
 * @example new MongoDbOutboxRepository(new MongoClient('mongodb://localhost/?replicaSet=rs0').db('shop'))
 */
export class MongoDbOutboxRepository extends MongoDbStore {
  constructor(db: Db, options?: MongoDbOptions) {
    super(sourceOf(db), options);
  }
}

/**
 * Stores an inbox in MongoDB. Each handler is given a `ClientSession` with an open transaction, and must pass it to its
 * own operations. Pass the repository to the module or to `InboxService`, and do not call its methods yourself.
 */
export class MongoDbInboxRepository extends MongoDbStore {
  constructor(db: Db, options?: MongoDbOptions) {
    super(sourceOf(db), options);
  }
}
