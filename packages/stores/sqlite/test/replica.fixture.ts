// A replica of an app that places orders and bills them through its own inbox. With a second argument, it stops
// inside that many-th handler's transaction, to be killed there.
import { setImmediate as nextTurn } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { InboxService, OutboxService } from '../../../core/src/index.js';
import { SqliteInboxRepository, SqliteOutboxRepository } from '../src/index.js';

const ORDERS = 60;
const [path, stopAt] = process.argv.slice(2);
const db = new Database(path);
const config = { pollingIntervalMs: 20, leaseSeconds: 1, batchSize: 5 };
const inbox = new InboxService({ repository: new SqliteInboxRepository(db), config: { ...config, enableRetry: true } });
const outbox = new OutboxService({
  repository: new SqliteOutboxRepository(db),
  config,
  publisher: {
    publish: ({ id, eventType, payload, key }) =>
      inbox.receiveMessage({ source: 'shop', messageId: id, eventType, payload, key }),
  },
});

let handled = 0;
inbox.registerHandler('*', async ({ payload }, { transaction }) => {
  transaction.prepare('insert into bills (orderId) values (?)').run(payload);
  await nextTurn();
  if (++handled !== Number(stopAt)) return;
  console.log('stopped');
  await new Promise(() => {});
});
await Promise.all([outbox.startPolling(), inbox.startPolling()]);
console.log('started');

for (let count = 0; count < ORDERS || stopAt; count++) {
  await outbox.withTransaction(async () => {
    const id = Number(db.prepare('insert into orders default values').run().lastInsertRowid);
    await outbox.createMessage({ eventType: 'order.placed', payload: id, key: `customer ${id % 3}` });
  });
}
console.log('written');
setInterval(() => {}, 1000);
