import { randomUUID } from 'node:crypto';
import type pg from 'pg';
import { importPeer } from '../peers.js';
import type { OpenSystem, Payload } from '../system.js';

type SetupStep = 'dropAndCreateTable' | 'createPollingFunction' | 'setupPollingIndexes';

interface Library {
  DatabaseSetup: Record<SetupStep, (names: object) => string>;
  getDisabledLogger(): object;
  initializeMessageStorage(config: object, logger: object): (message: object, client: pg.PoolClient) => Promise<void>;
  initializePollingMessageListener(config: object, handler: object, logger: object): unknown;
}

/** Measured with its polling listener, because its other listener needs logical replication. */
export const pgTransactionalOutbox: OpenSystem = async ({ url, pool }) => {
  const library = (await importPeer<{ default: Library }>('pg-transactional-outbox')).default;
  const { DatabaseSetup: setup } = library;
  const names = {
    outboxOrInbox: 'outbox',
    schema: 'public',
    table: 'outbox',
    nextMessagesSchema: 'public',
    nextMessagesName: 'next_messages',
  };
  if ((await pool.query(`select from pg_tables where tablename = 'outbox'`)).rowCount === 0) {
    await pool.query(
      [setup.dropAndCreateTable(names), setup.createPollingFunction(names), setup.setupPollingIndexes(names)].join(
        '\n',
      ),
    );
  }
  const config = {
    outboxOrInbox: 'outbox',
    dbListenerConfig: { connectionString: url },
    settings: {
      dbSchema: names.schema,
      dbTable: names.table,
      nextMessagesFunctionName: names.nextMessagesName,
      nextMessagesBatchSize: 100,
      nextMessagesPollingIntervalInMs: 10,
      enableMaxAttemptsProtection: false,
      enablePoisonousMessageProtection: false,
    },
  };
  const logger = library.getDisabledLogger();
  const store = library.initializeMessageStorage(config, logger);
  return {
    write(client, payload) {
      const { n, key } = payload;
      const order = { segment: key, concurrency: key ? 'sequential' : 'parallel' };
      return store(
        { id: randomUUID(), aggregateType: 'order', aggregateId: `${n}`, messageType: 'event', payload, ...order },
        client,
      );
    },
    // It has no bulk write, and filling is not what is measured.
    writeMany: (payloads) =>
      pool.query(
        `insert into outbox (id, created_at, aggregate_type, aggregate_id, message_type, payload, segment, concurrency)
         select gen_random_uuid(), clock_timestamp(), 'order', p->>'n', 'event', p, p->>'key',
           case when p ? 'key' then 'sequential' else 'parallel' end
         from jsonb_array_elements($1) p`,
        [JSON.stringify(payloads)],
      ),
    consume(deliver) {
      const handle = async ({ payload }: { payload: Payload }): Promise<void> => deliver(payload);
      return Promise.resolve(library.initializePollingMessageListener(config, { handle }, logger));
    },
  };
};
