// An app that uses one store under one tracer. It fails if a step goes wrong, and prints the spans that it has kept.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { InboxService, OutboxService, TransactionRequiredError } from '../../packages/core/src/index.js';
import { load, startTracer } from './tracers.fixture.js';

const [tracerName = '', agentUrl = '', url = '', secret = '', scenario = ''] = process.argv.slice(2);
const tracer = startTracer(tracerName, agentUrl);
const logger = { log() {}, warn() {}, error() {} };
const message = { eventType: 'order.placed', key: 'order-1', payload: { card: secret } };

/** Writes in every way that takes another path to the driver. `client` is a connection of the repository's pool. */
async function write(name: string, repository: any, client: any): Promise<void> {
  const published: unknown[] = [];
  const publisher = { publish: async ({ payload }: { payload: unknown }) => void published.push(payload) };
  const outbox = new OutboxService<any, any>({ name, repository, publisher, logger });
  await outbox.open();

  await client.query('begin');
  // On PostgreSQL the second prepares a statement, and those after it use that.
  for (let count = 0; count < 3; count++) await outbox.createMessage(message, client);
  tracer.changeComments();
  await outbox.createMessage(message, client);
  await outbox.createMessages([message, message], client);
  await Promise.all([client.query('select 1'), outbox.createMessage(message, client)]);
  await client.query('commit');
  await outbox.withTransaction(() => outbox.createMessage(message));

  await client.query('begin');
  const [, raced] = await Promise.allSettled([client.query('rollback'), outbox.createMessage(message, client)]);
  assert.ok(raced.status === 'rejected' && raced.reason instanceof TransactionRequiredError, 'a late write is refused');

  await outbox.flush();
  assert.deepEqual(published, Array(8).fill(message.payload));
  await outbox.close();
}

/** Takes one message through one attempt, and resolves to its state afterwards. */
async function handle(name: string, repository: any, work: (transaction: any) => unknown): Promise<string> {
  const inbox = new InboxService<any, any>({ name, repository, logger });
  const seen: unknown[] = [];
  const options = { name, transactional: repository.capabilities.transactions === true };
  inbox.registerHandler('*', ({ payload }, { transaction }) => (seen.push(payload), work(transaction)), options);
  await inbox.receiveMessage({ ...message, source: 'shop', messageId: '1' });
  await inbox.flush();
  const [left] = await inbox.find();
  await inbox.close();
  assert.deepEqual(seen, [message.payload]);
  return left ? left.state : 'done';
}

/** The store has to recognise a handler's own COMMIT and ROLLBACK, whatever comment a tracer has put on them. */
async function handleInTransactions(name: string, repository: any): Promise<void> {
  const running = (sql: string) => handle(`${name}-${sql.split(' ')[0]}`, repository, (client) => client.query(sql));
  assert.equal(await running('select 1'), 'done');
  assert.equal(await running('rollback'), 'retrying');
  assert.equal(await running('commit'), 'dead');
}

async function onPostgres(): Promise<void> {
  const { PostgresInboxRepository, PostgresOutboxRepository } =
    await import('../../packages/stores/postgres/src/index.js');
  for (const pipeline of [false, true]) {
    const pool = new (load('pg').Pool)({ connectionString: url, pipeline });
    const client = await pool.connect();
    await write(`pipeline-${pipeline}`, new PostgresOutboxRepository(pool), client);
    await handleInTransactions(`pipeline-${pipeline}`, new PostgresInboxRepository(pool));
    client.release();
    await pool.end();
  }
}

/** Each library's connection is found, and its pool is borrowed from, although the tracer has wrapped both. */
async function throughOrms(): Promise<void> {
  const pool = new (load('pg').Pool)({ connectionString: url });
  const source = await new (load('typeorm').DataSource)({ type: 'postgres', url }).initialize();
  const knex = load('knex')({ client: 'pg', connection: url });
  const drizzle = load('drizzle-orm/node-postgres').drizzle(pool);
  const { Kysely, PostgresDialect } = await import('kysely');
  const kysely = new Kysely({ dialect: new PostgresDialect({ pool }) });
  const PrismaClient = await (await import('../../packages/orms/prisma/test/client.fixture.js')).generatedClient();
  const prisma = new PrismaClient({ adapter: new (load('@prisma/adapter-pg').PrismaPg)(pool) });
  const orms: Record<string, [repository: any, transact: (work: any) => Promise<unknown>]> = {
    typeorm: [
      new (await import('event-forge/typeorm')).TypeOrmOutboxRepository(source),
      (work) => source.transaction(work),
    ],
    knex: [new (await import('event-forge/knex')).KnexOutboxRepository(knex), (work) => knex.transaction(work)],
    drizzle: [
      new (await import('event-forge/drizzle')).DrizzleOutboxRepository(drizzle),
      (work) => drizzle.transaction(work),
    ],
    prisma: [
      new (await import('event-forge/prisma')).PrismaOutboxRepository(prisma, pool),
      (work) => prisma.$transaction(work),
    ],
    kysely: [
      new (await import('event-forge/kysely')).KyselyOutboxRepository(kysely, pool),
      (work) => kysely.transaction().execute(work),
    ],
  };
  for (const [name, [repository, transact]] of Object.entries(orms)) {
    const outbox = new OutboxService<any, any>({ name, repository, publisher: { async publish() {} }, logger });
    await outbox.open();
    for (let count = 0; count < 2; count++)
      await transact((transaction: unknown) => outbox.createMessage(message, transaction));
    await outbox.withTransaction(() => outbox.createMessage(message));
    assert.equal((await outbox.flush()).done, 3, name);
    await outbox.close();
  }
  await prisma.$disconnect();
  await Promise.all([source.destroy(), knex.destroy(), pool.end()]);
}

async function onMySql(): Promise<void> {
  const { MySqlInboxRepository, MySqlOutboxRepository } = await import('../../packages/stores/mysql/src/index.js');
  const pool = load('mysql2/promise').createPool(url);
  const connection = await pool.getConnection();
  await write('shop', new MySqlOutboxRepository(pool), connection);
  await handleInTransactions('shop', new MySqlInboxRepository(pool));

  // Some of the server's errors quote the value that it has refused.
  await connection.query(`create trigger refuse before insert on event_forge_messages for each row
    begin set @text = left(new.body, 100); signal sqlstate '22001' set message_text = @text; end`);
  const refused = handle('refused', new MySqlInboxRepository(pool), () => {});
  await assert.rejects(refused, /refused a statement/);
  connection.release();
  await pool.end();
}

async function onRedis(): Promise<void> {
  const client = new (load('ioredis').Redis)(url);
  const { RedisInboxRepository, RedisStreamPublisher } = await import('../../packages/stores/redis/src/index.js');
  const { InMemoryOutboxRepository } = await import('../../packages/testing/src/index.js');
  const keyPrefix = `traced-${process.pid}`;
  // A password is to stay out of spans too. Its digest is what creates the user.
  await client.acl(
    'SETUSER',
    'shop',
    'on',
    `#${createHash('sha256').update(secret).digest('hex')}`,
    '~*',
    '&*',
    '+@all',
  );
  const withLogin = Object.assign(new URL(url), { username: 'shop', password: secret }).href;
  assert.equal(await handle('own', new RedisInboxRepository({ url: withLogin }, { keyPrefix }), () => {}), 'done');
  assert.equal(await handle('borrowed', new RedisInboxRepository(client, { keyPrefix }), () => {}), 'done');

  const publisher = new RedisStreamPublisher({ url, stream: keyPrefix });
  const outbox = new OutboxService({ repository: new InMemoryOutboxRepository(), publisher, logger });
  await outbox.withTransaction(() => outbox.createMessage(message));
  await outbox.flush();
  await outbox.close();
  assert.ok(JSON.stringify(await client.xrange(keyPrefix, '-', '+')).includes(secret));
  client.disconnect();
}

const scenarios = { onPostgres, throughOrms, onMySql, onRedis };
await tracer.inSpan('the-whole-run', scenarios[scenario as keyof typeof scenarios]);
console.log(JSON.stringify(tracer.spans()));
