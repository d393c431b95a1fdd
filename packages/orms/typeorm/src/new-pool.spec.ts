import { afterAll, beforeAll, expect, test } from '@jest/globals';
import type { DataSource } from 'typeorm';
import {
  describeWithPrivateMariaDB,
  startFaultProxy,
  startMariaDB,
  until,
  type PrivateMariaDB,
} from '../../../../libs/test-support/src/index.js';
import { StoreUnavailableError } from '../../../core/src/index.js';
import { MySqlBoxes } from '../../../stores/mysql/test/boxes.fixture.js';
import { Database, describeOnEachDatabase, order, received } from '../test/databases.fixture.js';

async function makeAgain(source: DataSource, url: string) {
  await source.destroy();
  // The MySQL driver has its own copy of the options.
  Object.assign(source.driver.options, { url });
  await source.setOptions({ url }).initialize();
}

describeOnEachDatabase((database) => {
  test('after destroy() and initialize(), work goes on over the new pool and nothing uses the old settings', async () => {
    const old = await startFaultProxy(database.server.url);
    database.server.defer(() => old.close());
    const source = await database.connect({ url: old.url });
    const { outbox, inbox, publisher, write } = database.boxes(source);
    inbox.registerHandler('*', () => {}, { name: 'test' });
    await Promise.all([outbox.startPolling(), inbox.startPolling()]);
    // These open the connections outside the pool.
    await Promise.all([outbox.paused(), inbox.paused()]);

    await makeAgain(source, database.server.url);
    await Promise.all([write(), inbox.receiveMessage(received)]);
    await until(() => old.connections === 0);
    old.refuse();

    await write();
    await until(async () => publisher.messages.length === 2 && (await inbox.find()).length === 0);
    expect(await outbox.paused()).toEqual([]);
  });

  test('a data source that is made again on an empty database gets its tables there', async () => {
    const source = await database.connect();
    const { outbox, write } = database.boxes(source);
    await outbox.open();
    const name = `test_${crypto.randomUUID().replaceAll('-', '')}`;
    await database.server.sql(`create database ${name}`);

    try {
      await makeAgain(source, Object.assign(new URL(database.server.url), { pathname: name }).href);
      await write();
      const table = database.type === 'mysql' ? 'event_forge_messages' : 'event_forge.messages';
      expect(await source.query(`select seq from ${table}`)).toHaveLength(1);
      expect(await outbox.flush()).toMatchObject({ done: 1 });
    } finally {
      await outbox.close();
      await source.destroy();
      await database.server.sql(`drop database ${name}`);
    }
  });
});

describeWithPrivateMariaDB("with TypeORM's MySQL replication", () => {
  const database = new Database('mysql', new MySqlBoxes());
  let server: PrivateMariaDB;
  beforeAll(async () => {
    server = await startMariaDB();
  });
  afterAll(() => server.stop());

  async function start() {
    const replication = { master: { url: server.url }, slaves: [{ url: server.url }] };
    const source = await database.connect({ url: undefined, replication });
    const { outbox, write } = database.boxes(source);
    await outbox.open();
    return { source, outbox, write, transact: () => outbox.withTransaction(() => outbox.createMessage(order)) };
  }

  test('our checkouts during a restart leave the master in the pool cluster', async () => {
    const { outbox, write, transact } = await start();
    await server.halt();
    for (let tries = 0; tries < 6; tries++) await expect(transact()).rejects.toThrow(StoreUnavailableError);
    await server.restart();
    await write();
    await transact();
    expect(await outbox.flush()).toMatchObject({ done: 2 });
  });

  test("once the app's own checkouts have cost it the master, the error says so", async () => {
    const { source, transact } = await start();
    await server.halt();
    await until(() =>
      source
        .transaction(async () => false)
        .catch((error: unknown) => (error as { code?: string }).code === 'POOL_NOEXIST'),
    );
    await server.restart();
    await expect(transact()).rejects.toThrow(/removed the master.*restoreNodeTimeout/);
  });
});
