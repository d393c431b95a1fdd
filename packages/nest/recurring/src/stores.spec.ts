import { describe, expect, it } from '@jest/globals';
import { PermanentError, type MessageStore } from 'event-forge';
import { EventForgeAdmin } from 'event-forge/admin';
import { PostgresInboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { createTestDatabase, until } from '../../../../libs/test-support/src/index.js';
import { describeOtherStores } from '../../../operations/admin/test/stores.fixture.js';
import { useReplicas } from '../test/jobs.fixture.js';

const start = useReplicas();

function suite(create: () => Promise<{ connect(): MessageStore; drop(): Promise<void> }>) {
  it('runs each tick once in two polling replicas, and goes on after a dead letter or a waiting retry', async () => {
    const store = await create();
    const ticks = { all: [] as number[], latest: [] as number[] };
    const replicas = [];
    try {
      for (const catchUp of ['all', 'all', 'latest', 'latest'] as const) {
        const repository = store.connect();
        const replica = await start(repository, {
          name: catchUp,
          cron: '* * * * * *',
          catchUp,
          transactional: repository.capabilities.transactions === true,
          config: { enableRetry: false },
          module: { lifecycle: { autoStart: true } },
          run({ scheduledAt }) {
            if (ticks[catchUp].push(scheduledAt.getTime()) > 1) return;
            throw catchUp === 'all' ? new PermanentError('broken') : new Error('busy');
          },
        });
        replicas.push(replica);
      }
      await until(() => ticks.all.length >= 3 && ticks.latest.length >= 2);
      for (const { inbox } of replicas) await inbox.stopPolling();

      expect(ticks.all).toEqual(ticks.all.map((_, index) => ticks.all[0]! + index * 1000));
      expect(ticks.latest).toEqual([...new Set(ticks.latest)].sort());
      const { inbox } = replicas[0]!;
      expect(await inbox.find({ eventType: 'recurring-bookmark' })).toHaveLength(2);
      expect(await inbox.stats()).toMatchObject({ dead: 1, retrying: 0, scheduled: 2 });
      const admin = new EventForgeAdmin({ repository: store.connect(), logger: { log() {}, warn() {}, error() {} } });
      const byKey = await admin
        .box('inbox:default')
        .deadLetters.list({ key: 'recurring.all' })
        .finally(() => admin.close());
      expect(byKey.messages).toHaveLength(1);
      expect(replicas.flatMap(({ logged }) => logged).filter((line) => line.includes('Writing'))).toEqual([]);
    } finally {
      for (const { app } of replicas) await app.close();
      await store.drop();
    }
  });
}

describe('on PostgreSQL', () =>
  suite(async () => {
    const database = await createTestDatabase();
    const pool = new pg.Pool({ connectionString: database.url });
    return { connect: () => new PostgresInboxRepository(pool), drop: () => pool.end().then(() => database.drop()) };
  }));

describeOtherStores(suite);
