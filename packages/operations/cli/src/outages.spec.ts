import { expect, it } from '@jest/globals';
import { DestinationUnavailableError, InboxService } from 'event-forge/core';
import { PostgresInboxRepository } from 'event-forge/postgres';
import { RabbitMQConsumer } from 'event-forge/rabbitmq';
import pg from 'pg';
import { createTestDatabase, freePort, until } from '../../../../libs/test-support/src/index.js';
import { eventForge } from '../test/command.fixture.js';

it('shows the outages of a consumer and a handler as text, and fails the doctor', async () => {
  const database = await createTestDatabase();
  const pool = new pg.Pool({ connectionString: database.url });
  const run = (...args: string[]) => eventForge(args, { DATABASE_URL: database.url });
  const port = await freePort();
  const inbox = new InboxService({
    repository: new PostgresInboxRepository(pool),
    logger: { log() {}, warn() {}, error() {} },
    consumers: [new RabbitMQConsumer({ url: `amqp://app:hunter2@127.0.0.1:${port}`, queue: 'orders', bindings: [] })],
  });
  try {
    inbox.registerHandler('a', () => Promise.reject(new DestinationUnavailableError('\x1b[2Jgone')), { name: 'bill' });
    await inbox.receiveMessage({ eventType: 'a', source: 's', messageId: '1', payload: {} });
    await inbox.startPolling();
    await until(async () => (await run('status', '--json')).json.boxes[0].outages.length === 2);
    await run('pause');

    const [status, doctor] = [await run('status'), await run('doctor')];
    expect(status.stdout).toContain('paused, unavailable');
    expect(status.stdout).toMatch(/consumer consumers\[0] +2\S+Z +2\S+Z +1 +.*RabbitMQ queue "orders".*ECONNREFUSED/);
    expect(status.stdout).toMatch(/handler bill .*\\u001b\[2Jgone/);
    expect(doctor.code).toBe(1);
    expect(doctor.stdout).toMatch(/FAIL +outage +inbox:default, consumers\[0] is unavailable since .*ECONNREFUSED/);
    for (const hidden of ['hunter2', '\x1b', 'no replica takes'])
      expect(status.stdout + doctor.stdout).not.toContain(hidden);
  } finally {
    await inbox.close();
    await pool.end();
    await database.drop();
  }
});
