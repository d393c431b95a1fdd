import pg from 'pg';
import { createTestDatabase, startFaultProxy } from '../../../../libs/test-support/src/index.js';
import {
  InboxService,
  OutboxService,
  type Consumer,
  type InboxMessage,
  type OutboxConfig,
  type OutboxMessageInput,
  type Publisher,
} from '../../../core/src/index.js';
import { codecs } from '../../../kit/test/round-trip.fixture.js';
import { PostgresInboxRepository, PostgresOutboxRepository } from '../../../stores/postgres/src/index.js';
import type { Sandbox } from './broker.fixture.js';

/** A database of its own, reached through a proxy, and outboxes and inboxes on it that end with the test. */
export async function startServices(box: Sandbox) {
  const database = await createTestDatabase();
  box.defer(database.drop);
  const store = await startFaultProxy(database.url);
  box.defer(() => store.close());
  const pool = new pg.Pool({ connectionString: store.url }).on('error', () => {});
  box.defer(() => pool.end());
  const lines: string[] = [];
  const record = (line: string) => void lines.push(line);
  const logger = { log: () => {}, warn: record, error: record };
  const handled: InboxMessage[] = [];

  async function startOutbox(publisher: Publisher, config: OutboxConfig = {}) {
    const outbox = new OutboxService({
      repository: new PostgresOutboxRepository(pool),
      publisher,
      logger,
      codecs,
      config: { pollingIntervalMs: 100, backoffBaseSeconds: 0.05, maxBackoffSeconds: 0.2, ...config },
    });
    box.defer(() => outbox.close());
    await outbox.startPolling();
    const write = (inputs: OutboxMessageInput[]) => outbox.withTransaction(() => outbox.createMessages(inputs));
    return { outbox, write };
  }

  async function startInbox(consumer: Consumer) {
    const repository = new PostgresInboxRepository(pool);
    const inbox = new InboxService({
      repository,
      consumers: [consumer],
      logger,
      codecs,
      config: { pollingIntervalMs: 100 },
    });
    inbox.registerHandler('*', (message) => void handled.push(message), { name: 'record' });
    box.defer(() => inbox.close());
    await inbox.startPolling();
    return inbox;
  }

  return { store, lines, handled, startOutbox, startInbox };
}
