// Dumps of released schemas hold these messages, so add to them only in a way that those dumps still pass.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { InboxService, NO_TRANSACTION, OutboxService, PermanentError } from 'event-forge/core';
import type { MessageStore, OutboxMessage, OutboxMessageInput, Publisher } from 'event-forge/core';
import type { Box } from '../failures/driver.fixture.js';

export type Connection = Record<Box, MessageStore>;

const DAY_SECONDS = 86_400;
const SHORTEST_LEASE = { leaseSeconds: 0.05 };
const logger = { log() {}, warn() {}, error() {} };
const config = { backoffSeconds: () => DAY_SECONDS, retention: { historySeconds: DAY_SECONDS } };

const FULL = {
  payload: { text: 'é😀\0\'"\\', amount: 12.5, nested: [null, {}] },
  aggregateType: 'order',
  aggregateId: '7',
  key: 'order 7',
  metadata: { trace: 'é\n' },
  priority: 3,
  maxRetries: 5,
  idempotencyKey: 'once',
};
const BYTES = Buffer.from([0, 255, 39, 92]);
const INCOMING = { source: 'shop', messageId: 'half', eventType: 'half', payload: { n: 1 }, key: 'k' };

/** A message whose id, type and payload all say what becomes of it. */
const named = (id: string, fields?: Partial<OutboxMessageInput>) => ({ id, eventType: id, payload: id, ...fields });
/** Drops prototypes and symbols, so that objects compare by content. */
const plain = (value: unknown): unknown => JSON.parse(JSON.stringify(value));

function outboxOn({ outbox }: Connection, publish: Publisher['publish']) {
  return new OutboxService({
    repository: outbox,
    publisher: { publish },
    destinations: { paused: { publish } },
    config,
    logger,
    hooks: {
      merge: (earlier, later) =>
        earlier.id === 'absorbed' ? { payload: [earlier.payload, later.payload] } : undefined,
    },
  });
}

function inboxOn({ inbox: repository }: Connection, handle: (handler: string, payload: unknown) => void) {
  const inbox = new InboxService({ repository, logger, config: { ...config, singleActiveConsumer: true } });
  for (const name of ['billing', 'mail']) inbox.registerHandler('*', ({ payload }) => handle(name, payload), { name });
  return inbox;
}

/** Leaves messages in every state that the schema knows, through the public API. */
export async function writeEveryState(connection: Connection) {
  const outbox = outboxOn(connection, ({ id }) => {
    if (id === 'dead') throw new PermanentError('Refused for good');
    if (id !== 'done') throw new Error('Refused for now');
  });
  const write = (...inputs: OutboxMessageInput[]) => outbox.createMessages(inputs, NO_TRANSACTION);
  await write(named('done'), named('retrying'), named('dead', { key: 'held' }));
  await write(named('absorbed', { key: 'merged' }), named('absorbing', { key: 'merged' }));
  await write(named('scheduled', { delayMs: DAY_SECONDS * 1000 }));
  await outbox.flush();
  await write(named('parked', { key: 'held' }));
  await outbox.flush();

  await write(named('suspect'));
  for (let expiries = 0; expiries < 2; expiries++) {
    assert.equal((await outbox.claim({ eventType: 'suspect', ...SHORTEST_LEASE })).length, 1);
    await sleep(100);
  }
  await write(named('leased', { key: 'leased' }), named('cancelled'));
  await outbox.cancel('cancelled');
  await outbox.claim({ eventType: 'leased', ...SHORTEST_LEASE });
  await outbox.pause('paused');
  await write(named('full', FULL), named('bytes', { payload: BYTES }), named('paused', { destination: 'paused' }));
  await write(named('replaced', { collapseKey: 'c' }), named('replacing', { collapseKey: 'c' }));

  const inbox = inboxOn(connection, (handler) => {
    if (handler === 'mail') throw new Error('Refused for now');
  });
  await inbox.receiveMessage(INCOMING);
  await inbox.flush();
  await Promise.all([outbox.close(), inbox.close()]);
}

/** Finds what `writeEveryState` left, and has all of it delivered. */
export async function expectEveryStateWhole(connection: Connection) {
  await expectOutboxWhole(connection);
  await expectInboxWhole(connection);
}

async function expectOutboxWhole(connection: Connection) {
  const published: OutboxMessage[] = [];
  const outbox = outboxOn(connection, (message) => published.push(message));
  const idsOf = (messages: { id: string }[]) => messages.map(({ id }) => id);
  const summary = (records: { id: string; state: string; errors: readonly { message: string }[] }[]) =>
    plain(records.map(({ id, state, errors }) => [id, state, ...errors.map(({ message }) => message)].join(', ')));
  try {
    // The lease of "leased" ends.
    await sleep(100);
    assert.deepEqual(summary(await outbox.find()), [
      'retrying, retrying, Refused for now',
      'dead, dead, Refused for good',
      'absorbed, merged',
      'absorbing, retrying, Refused for now',
      'scheduled, scheduled',
      ...['parked', 'suspect', 'leased', 'full', 'bytes', 'paused', 'replacing'].map((id) => `${id}, pending`),
    ]);
    assert.deepEqual(summary(await outbox.history.list()), [
      'done, done',
      'cancelled, cancelled',
      'replaced, collapsed',
    ]);
    await assert.rejects(outbox.createMessage(named('again', FULL), NO_TRANSACTION), { originalId: 'full' });

    await outbox.flush();
    assert.deepEqual(idsOf(published).sort(), ['bytes', 'full', 'leased', 'replacing', 'suspect']);
    const early = published.length;
    await outbox.createMessage(named('new', { key: 'held' }), NO_TRANSACTION);
    for (const id of ['retrying', 'absorbing', 'scheduled']) await outbox.processNow(id);
    for (const free of [
      () => outbox.deadLetters.replay('dead'),
      () => outbox.resume('paused'),
      () => outbox.history.replay('done'),
    ]) {
      await free();
      await outbox.flush();
    }
    assert.deepEqual(idsOf(published.slice(early)), [
      'retrying',
      'absorbing',
      'scheduled',
      'dead',
      'parked',
      'new',
      'paused',
      'done',
    ]);

    const payloads: Record<string, unknown> = {
      full: FULL.payload,
      bytes: BYTES,
      absorbing: ['absorbed', 'absorbing'],
    };
    for (const { id, payload } of published) assert.deepEqual(plain(payload), plain(payloads[id] ?? id));
    const full = published.find(({ id }) => id === 'full');
    assert.deepEqual(plain(full), plain({ ...full, ...FULL }));
    assert.deepEqual(idsOf(await outbox.history.list({ state: 'merged' })).join(), 'absorbed');
    assert.equal((await outbox.find()).length, 0);
    await outbox.sweep();
  } finally {
    await outbox.close();
  }
}

async function expectInboxWhole(connection: Connection) {
  const calls: unknown[] = [];
  const inbox = inboxOn(connection, (handler, payload) => calls.push([handler, payload]));
  try {
    assert.equal((await inbox.receiveMessage(INCOMING)).duplicate, true);
    const [half] = await inbox.find();
    await inbox.processNow(half!.id);
    assert.deepEqual(plain(calls), [['mail', INCOMING.payload]]);
    assert.equal((await inbox.find()).length, 0);
  } finally {
    await inbox.close();
  }
}
