import assert from 'node:assert/strict';
import { it } from 'node:test';
import { DataSource } from 'typeorm';
import { OutboxService, type OutboxMessage } from '../../packages/core/src/index.js';
import { InMemoryOutboxRepository, RecordingPublisher } from '../../packages/testing/src/index.js';

void it("the frames of a package whose source map points outside it are not taken for the app's", async () => {
  const logs: string[] = [];
  const log = (line: string) => void logs.push(line);
  const publisher = new RecordingPublisher();
  const outbox = new OutboxService({
    repository: new InMemoryOutboxRepository(),
    publisher,
    logger: { log, warn: log, error: log },
    detectDualWrites: 'warn',
  });
  const dataSource = await new DataSource({ type: 'better-sqlite3', database: ':memory:' }).initialize();
  await outbox.withTransaction(() =>
    dataSource.transaction(() => {
      assert.match(String(new Error().stack), /EntityManager\.ts/);
      publisher.publish({ eventType: 'order.placed' } as OutboxMessage);
      return Promise.resolve();
    }),
  );
  await dataSource.destroy();
  await outbox.close();
  assert.match(logs.join('\n'), /called directly at \S+source-maps\.fixture\.ts/);
  assert.doesNotMatch(logs.join('\n'), /EntityManager/);
});
