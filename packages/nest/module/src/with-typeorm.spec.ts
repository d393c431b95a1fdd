import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import { RecordingPublisher } from 'event-forge/testing';
import { TypeOrmOutboxRepository } from 'event-forge/typeorm';
import { DataSource } from 'typeorm';
import { createTestDatabase, until, type TestDatabase } from '../../../../libs/test-support/src/index.js';
import { useApps } from '../test/app.fixture.js';
import { BoxRegistry, InboxOutboxModule } from './index.js';

const boot = useApps();
let main: TestDatabase;
let archive: TestDatabase;

beforeAll(async () => {
  [main, archive] = [await createTestDatabase(), await createTestDatabase()];
});

afterAll(async () => {
  await main.drop();
  await archive.drop();
});

it('a repository class finds the default data source, and a named box uses a named one', async () => {
  const [toMain, toArchive] = [new RecordingPublisher(), new RecordingPublisher()];
  const app = await boot({
    imports: [
      InboxOutboxModule.forRoot({ outbox: { repository: TypeOrmOutboxRepository }, publisher: toMain }),
      InboxOutboxModule.forRootAsync({
        name: 'archive',
        inject: [getDataSourceToken('archive')],
        useFactory: (source: DataSource) => ({
          outbox: { repository: new TypeOrmOutboxRepository(source, { schema: 'events' }) },
          publisher: toArchive,
        }),
      }),
      TypeOrmModule.forRoot({ type: 'postgres', url: main.url }),
      TypeOrmModule.forRoot({ name: 'archive', type: 'postgres', url: archive.url }),
    ],
  });
  const boxes = app.get(BoxRegistry);
  const archiveSource = app.get<DataSource>(getDataSourceToken('archive'));
  await app
    .get(DataSource)
    .transaction((manager) => boxes.outbox().createMessage({ eventType: 'a', payload: 1 }, manager));
  await archiveSource.transaction((manager) =>
    boxes.outbox('archive').createMessage({ eventType: 'b', payload: 2 }, manager),
  );
  await until(() => toMain.messages.length > 0 && toArchive.messages.length > 0);
  expect([toMain.messages, toArchive.messages]).toMatchObject([[{ eventType: 'a' }], [{ eventType: 'b' }]]);
  expect(await archiveSource.query("select nspname from pg_namespace where nspname like 'event%'")).toEqual([
    { nspname: 'events' },
  ]);
});

it('a repository class without a data source stops the boot', async () => {
  const module = InboxOutboxModule.forRoot({
    outbox: { repository: TypeOrmOutboxRepository },
    publisher: new RecordingPublisher(),
  });
  await expect(boot({ imports: [module] })).rejects.toThrow(
    /could not build TypeOrmOutboxRepository for outbox\.repository/,
  );
});
