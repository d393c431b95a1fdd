import { startPostgres, type EmbeddedPostgres } from '../../embedded-postgres/src/index.js';
import { serversAreHidden } from './find-server.js';
import { probeSharedBrokers } from './shared-brokers.js';
import { probeSharedMariaDB } from './shared-mariadb.js';
import { offerSharedMongoDb } from './shared-mongodb.js';
import { probeSharedRabbitMQ } from './shared-rabbitmq.js';
import { execute } from './test-database.js';

let postgres: EmbeddedPostgres | undefined;
let stopMongoDb: (() => Promise<void>) | undefined;

/** Provides the servers that all test files share. Workers learn of them through the environment. */
export async function setUpTestRun(): Promise<void> {
  const probes = serversAreHidden() ? [] : [probeSharedMariaDB(), probeSharedRabbitMQ(), probeSharedBrokers()];
  await Promise.all([providePostgres(), ...probes]);
  stopMongoDb = await offerSharedMongoDb();
}

export async function tearDownTestRun(): Promise<void> {
  await stopMongoDb?.();
  if (!postgres) return;
  await postgres.stop();
  // In watch mode the next run starts in this same process.
  postgres = undefined;
  delete process.env.TEST_DATABASE_URL;
}

async function providePostgres(): Promise<void> {
  if (process.env.TEST_DATABASE_URL) return;
  postgres = await startPostgres({ settings: { fsync: 'off', full_page_writes: 'off', max_connections: 500 } });
  process.env.TEST_DATABASE_URL = postgres.url;
  // The tests log in thousands of times, and the random password needs no slow hash. The setting is new in version 16.
  await execute(
    postgres.url,
    `do $$ begin
    perform set_config(name, '1', true) from pg_settings where name = 'scram_iterations';
    alter role postgres password '${new URL(postgres.url).password}';
  end $$`,
  );
}
