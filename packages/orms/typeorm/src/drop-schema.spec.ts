import { afterEach, describe, expect, test } from '@jest/globals';
import type { DataSource } from 'typeorm';
import { NO_TRANSACTION, OutboxService } from '../../../core/src/index.js';
import { Boxes } from '../../../stores/postgres/test/boxes.fixture.js';
import { RecordingPublisher } from '../../../testing/src/index.js';
import { Database, describeOnEachDatabase, order, received } from '../test/databases.fixture.js';
import { TypeOrmOutboxRepository } from './index.js';

describeOnEachDatabase((database) => {
  type App = ReturnType<typeof database.boxes>;

  afterEach(() => database.server.sql('create table if not exists orders (id integer)'));

  async function fill(app: App) {
    await app.write();
    await app.inbox.receiveMessage(received);
    await app.outbox.pause();
  }

  async function expectEmptyAndWorking(app: App) {
    await app.write();
    expect(await app.inbox.receiveMessage(received)).toEqual({ duplicate: false });
    expect(await app.outbox.flush()).toMatchObject({ done: 1 });
    expect(await app.inbox.find()).toHaveLength(1);
  }

  test("with dropSchema an app finds none of the last one's messages, and keeps all of its own", async () => {
    const last = database.boxes(await database.connect());
    await fill(last);
    await last.close();
    // The first write holds the pool's only connection, and the inbox opens after it.
    const source = await database.connect({ dropSchema: true, poolSize: 1 });
    await expectEmptyAndWorking(database.boxes(source, last.name));
  });

  test('without dropSchema the messages stay', async () => {
    const last = database.boxes(await database.connect());
    await last.write();
    const next = database.boxes(await database.connect({ synchronize: true }), last.name);
    expect(await next.outbox.find()).toHaveLength(1);
  });

  test.each<[string, (source: DataSource) => Promise<unknown>]>([
    ['synchronize(true)', (source) => source.synchronize(true)],
    [
      'a new initialize() with dropSchema',
      (source) => source.destroy().then(() => source.setOptions({ dropSchema: true }).initialize()),
    ],
  ])('%s leaves open boxes empty and working', async (_, drop) => {
    const source = await database.connect();
    const app = database.boxes(source);
    await fill(app);
    await drop(source);
    await expectEmptyAndWorking(app);
  });
});

describe("on PostgreSQL, in the app's own schema, where a drop takes the tables and leaves the functions", () => {
  const database = new Database('postgres', new Boxes());

  afterEach(() => database.server.sql('create table if not exists orders (id integer)'));

  function outboxOn(source: DataSource): OutboxService {
    const repository = new TypeOrmOutboxRepository(source, { schema: 'public' });
    const logger = { log() {}, warn() {}, error() {} };
    const outbox = new OutboxService({ repository, logger, publisher: new RecordingPublisher() });
    database.server.defer(() => outbox.close());
    return outbox;
  }

  test.each<[string, (source: DataSource, last: OutboxService) => Promise<OutboxService>]>([
    ['the next app with dropSchema', async () => outboxOn(await database.connect({ dropSchema: true }))],
    ['an open box after synchronize(true)', (source, last) => source.synchronize(true).then(() => last)],
  ])('%s is empty and working', async (_, drop) => {
    const source = await database.connect();
    const last = outboxOn(source);
    await last.createMessage(order, NO_TRANSACTION);
    const next = await drop(source, last);
    await next.createMessage(order, NO_TRANSACTION);
    expect(await next.flush()).toMatchObject({ done: 1 });
  });
});
