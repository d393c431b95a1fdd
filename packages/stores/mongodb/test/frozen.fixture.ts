// A replica that stops itself while it holds a lock: the queue's in the middle of a claim, or a document's in a handler.
// It also has a transaction of its own open, and exits with an error if it cannot commit that.
import { writeSync } from 'node:fs';
import { MongoClient } from 'mongodb';
import { InboxService } from '../../../core/src/index.js';
import { MongoDbInboxRepository } from '../src/index.js';

const { URL: url = '', BOX: name = '', WHERE: where, LEASE: lease = '1' } = process.env;
const client = new MongoClient(url, { monitorCommands: true });
const inbox = new InboxService({
  name,
  repository: new MongoDbInboxRepository(client.db()),
  config: { leaseSeconds: Number(lease) },
});

let hasFrozen = false;
function freeze() {
  if (hasFrozen) return;
  hasFrozen = true;
  writeSync(1, 'freezing\n');
  process.kill(process.pid, 'SIGSTOP');
}

client.on('commandSucceeded', ({ commandName }) => {
  if (where === 'claim' && commandName === 'findAndModify') freeze();
});
inbox.registerHandler(
  '*',
  async (_, { transaction }) => {
    const options = { session: transaction, upsert: true };
    await client
      .db()
      .collection<{ _id: string }>(name)
      .updateOne({ _id: 'total' }, { $inc: { count: 1 } }, options);
    freeze();
  },
  { name: 'count' },
);
// The driver gives this transaction the session that the store has just used.
await inbox.withTransaction(() => Promise.resolve());
const own = client.startSession();
own.startTransaction();
await client.db().collection(name).findOne({}, { session: own });
await inbox.flush().catch(() => undefined);
await own.commitTransaction();
await inbox.close();
await client.close();
