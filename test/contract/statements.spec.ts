import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { InboxService, OutboxService, type OutboxOptions } from 'event-forge/core';
import { PostgresInboxRepository, PostgresOutboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { createTestDatabase, until, type TestDatabase } from '../../libs/test-support/src/index.js';

let database: TestDatabase;
let pool: pg.Pool;
let sent: string[] = [];
const boxes: { close(): Promise<void> }[] = [];

/** The store's operation that a round trip carries, or else its first word. */
function nameOf(query: string | pg.QueryConfig<string[]>, given?: string[]): string {
  const { text, values = given } = typeof query === 'string' ? { text: query } : query;
  if (text.includes('insert into "event_forge".messages')) return 'write';
  return text.startsWith('call ')
    ? values![0]!
    : (/(?:select|call) "event_forge"\.(\w+)/.exec(text) ?? /(\w+)/.exec(text))![1]!;
}

async function statementsOf(work: () => Promise<unknown>): Promise<string[]> {
  sent = [];
  await work();
  // A connection is asked for its settings once in its life.
  return sent.splice(0).filter((name) => name !== 'show');
}

beforeAll(async () => {
  database = await createTestDatabase();
  pool = new pg.Pool({ connectionString: database.url });
  pool.on('connect', (client) => {
    const query = client.query.bind(client) as (...args: any[]) => any;
    client.query = (...args: any[]) => {
      sent.push(nameOf(args[0], args[1]));
      return query(...args);
    };
  });
});

afterEach(() => Promise.all(boxes.splice(0).map((box) => box.close())));

afterAll(async () => {
  await pool.end();
  await database.drop();
});

// Wake-ups of other replicas are debounced in the background, so they belong to no one message.
const QUIET = { listen: false };

const UNUSED_FEATURES: Partial<OutboxOptions<pg.ClientBase>> = {
  config: { idempotencyKey: 'generated', onDuplicate: 'ignore', lockKeys: true },
  hooks: { merge: () => undefined, loadPayload: () => undefined },
  schemas: { plain: { '~standard': { validate: () => ({}) } } },
};

describe.each([
  ['no feature', {}],
  ['features that it does not use', UNUSED_FEATURES],
])('a message in an outbox with %s', (_, options) => {
  async function openOutbox(): Promise<OutboxService> {
    const repository = new PostgresOutboxRepository(pool, QUIET);
    const outbox = new OutboxService({ ...options, name: randomUUID(), repository, publisher: { publish() {} } });
    boxes.push(outbox);
    await outbox.open();
    return outbox;
  }

  it.each([null, 'key'])('costs one write, one claim and one settle, with key %s', async (key) => {
    const outbox = await openOutbox();
    const write = () => outbox.withTransaction(() => outbox.createMessage({ eventType: 'plain', payload: 1, key }));
    expect(await statementsOf(write)).toEqual(['begin', 'write', 'commit']);
    // The last claim is the one that finds the box empty.
    expect(await statementsOf(() => outbox.flush())).toEqual(['claim', 'settle', 'claim']);
  });

  it('shares its statements with its batch, and leaves no row in any table', async () => {
    const outbox = await openOutbox();
    const inputs = Array.from({ length: 50 }, (_, payload) => ({ eventType: 'plain', payload }));
    const write = () => outbox.withTransaction(() => outbox.createMessages(inputs));
    expect(await statementsOf(write)).toEqual(['begin', 'write', 'commit']);
    expect((await statementsOf(() => outbox.flush())).filter((name) => name !== 'settle')).toEqual(['claim', 'claim']);
    for (const table of ['messages', 'leases', 'history', 'repeat_keys', 'active_consumers']) {
      const { rows } = await pool.query(`select from event_forge.${table} where box = $1`, [`outbox:${outbox.name}`]);
      expect([table, rows.length]).toEqual([table, 0]);
    }
  });
});

describe('a message in an inbox', () => {
  it.each([
    ['a mark that travels with the commit', true, ['claim', 'begin', 'mark_messages', 'settle', 'claim']],
    ['no mark without a transaction', false, ['claim', 'settle', 'claim']],
  ])('costs one write, one claim, one settle and %s', async (_, transactional, expected) => {
    const inbox = new InboxService({ name: randomUUID(), repository: new PostgresInboxRepository(pool, QUIET) });
    boxes.push(inbox);
    inbox.registerHandler('plain', () => undefined, { transactional });
    await inbox.open();
    const receive = () => inbox.receiveMessage({ eventType: 'plain', payload: 1, source: 'test', messageId: '1' });
    expect(await statementsOf(receive)).toEqual(['write']);
    expect(await statementsOf(() => inbox.flush())).toEqual(expected);
  });
});

it('an idle box makes one query a poll, which writes nothing', async () => {
  const repository = new PostgresOutboxRepository(pool, QUIET);
  const config = { pollingIntervalMs: 50 };
  const outbox = new OutboxService({ name: randomUUID(), repository, publisher: { publish() {} }, config });
  boxes.push(outbox);
  await outbox.startPolling();
  await until(() => sent.includes('sweep'));
  const startedAt = performance.now();
  const idle = await statementsOf(() => until(() => sent.length >= 10));
  expect(new Set(idle)).toEqual(new Set(['claim']));
  // A slow machine only makes fewer.
  expect(idle.length).toBeLessThanOrEqual((performance.now() - startedAt) / 45 + 2);

  // A transaction that has written anything, a row lock included, has an id.
  const client = await pool.connect();
  const args = { box: `outbox:${outbox.name}`, destination: 'default', limit: 100, maxBytes: 1, retries: true };
  await client.query('begin');
  await client.query('select event_forge.claim($1)', [args]);
  const { rows } = await client.query('select pg_current_xact_id_if_assigned() as id');
  await client.query('rollback');
  client.release();
  expect(rows).toEqual([{ id: null }]);
});
