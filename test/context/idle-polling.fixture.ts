// Polls an empty store under a tracer, then handles and publishes a message. Last, the app's own queries compete
// with the polling for a pool of one connection. It prints the spans of each phase.
import { randomUUID } from 'node:crypto';
import { until } from '../../libs/local-server/src/index.js';
import { load, startTracer } from '../tracers/tracers.fixture.js';

const [tracerName = '', agentUrl = '', url = ''] = process.argv.slice(2);
if (tracerName === 'opentelemetry:async-hooks') {
  const { AsyncHooksContextManager } = load('@opentelemetry/context-async-hooks');
  load('@opentelemetry/api').context.setGlobalContextManager(new AsyncHooksContextManager().enable());
}
const tracer = startTracer(tracerName, agentUrl);
const exported: unknown[] = [];
if (tracerName.startsWith('dd-trace')) {
  load('dd-trace')._tracer._exporter.export = (spans: { name: string; resource: string }[]) =>
    exported.push(...spans.map(({ name, resource }) => [name, resource]));
}
const spans = () => [...tracer.spans(), ...exported].map((span) => JSON.stringify(span));

async function connect(size?: number) {
  if (url.startsWith('redis')) {
    const client = new (load('ioredis').Redis)(url);
    const { RedisInboxRepository, RedisStreamConsumer } = await import('event-forge/redis');
    const { InMemoryOutboxRepository } = await import('event-forge/testing');
    return {
      outbox: new InMemoryOutboxRepository(),
      inbox: new RedisInboxRepository(client),
      consumers: [new RedisStreamConsumer({ url, group: 'shop' })],
      query: (name: string) => client.get(name),
      // It has no pool, so this only waits for its connection.
      dropConnection: () => client.ping(),
      close: () => client.quit(),
    };
  }
  const isMySql = url.startsWith('mysql');
  const pool = isMySql
    ? load('mysql2/promise').createPool({ uri: url, connectionLimit: size })
    : new (load('pg').Pool)({ connectionString: url, max: size });
  const { MySqlOutboxRepository: MySql } = await import('event-forge/mysql');
  const { PostgresOutboxRepository: Postgres } = await import('event-forge/postgres');
  const repository = new (isMySql ? MySql : Postgres)(pool);
  // From a callback, which a driver may call in the context in which its connection was opened.
  const plain = isMySql ? pool.pool : pool;
  const query = (name: string) =>
    new Promise((resolve) => plain.query('select 1', () => plain.query(`select 1 as ${name}`, resolve)));
  const dropConnection = async () =>
    isMySql ? (await pool.getConnection()).destroy() : (await pool.connect()).release(true);
  return { outbox: repository, inbox: repository, consumers: [], query, dropConnection, close: () => pool.end() };
}

const store = await connect();
const { InboxService, NO_TRANSACTION, OutboxService } = await import('event-forge/core');
const config = { pollingIntervalMs: 5 };
const publisher = { publish: () => store.query('by_the_publisher') };
const outbox = new OutboxService<unknown, any>({ repository: store.outbox, publisher, config });
const inbox = new InboxService<unknown, any>({ repository: store.inbox, consumers: store.consumers, config });
inbox.registerHandler('e', () => store.query('by_the_handler'), { transactional: !url.startsWith('redis') });
const boxes = [outbox, inbox];
for (const box of boxes) await box.open();

const before = spans().length;
for (const box of boxes) await box.startPolling();
for (const box of boxes) {
  const polls = new Set<number | undefined>();
  await until(() => polls.add(box.pollingStatus().lastPollAt?.getTime()).size > 10, { intervalMs: 5 });
}
await until(() => store.consumers.every((consumer) => consumer.isConnected()));
const idle = spans().slice(before);

let done = 0;
for (const box of boxes) box.events$.subscribe(({ type }) => type === 'done' && done++);
await tracer.inSpan('request', async () => {
  await outbox.createMessage({ eventType: 'e', payload: 1 }, NO_TRANSACTION);
  await inbox.receiveMessage({ eventType: 'e', payload: 1, source: 'shop', messageId: randomUUID() });
});
await until(() => done === 2);
for (const box of boxes) await box.close();
await store.close();
const all = spans();

const small = await connect(1);
const rival = new OutboxService<unknown, any>({ repository: small.outbox, publisher, config });
await rival.startPolling();
await small.dropConnection();
const polls = new Set<number | undefined>();
const countPolls = () => polls.add(rival.pollingStatus().lastPollAt?.getTime()).size;
// By then the polling has opened the connection that the app will use.
await until(() => countPolls() > 2, { intervalMs: 5 });
const connected = spans().length;
let queries = 0;
async function keepQuerying() {
  for (; countPolls() <= 12; queries++) {
    await tracer.inSpan('request', () => small.query('by_the_app'));
  }
}
await Promise.all([keepQuerying(), keepQuerying()]);
await rival.close();
await small.close();
console.log(JSON.stringify({ idle, all, queries, contended: spans().slice(connected) }));
