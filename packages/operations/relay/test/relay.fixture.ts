import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { InboxService, NO_TRANSACTION, OutboxService, type BoxConfig, type OutboxMessageInput } from 'event-forge/core';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { createTestDatabase } from '../../../../libs/test-support/src/index.js';
import { Program } from '../../../../libs/test-support/src/program.js';
import { start } from '../../cli/test/command.fixture.js';
import { configFolder } from './config.fixture.js';

const logger = { log() {}, warn() {}, error() {} };

/** An app that only writes, its database, and the relays around it. */
export async function startScene() {
  const database = await createTestDatabase();
  const pool = new pg.Pool({ connectionString: database.url });
  const repository = new PostgresOutboxRepository(pool);
  const outbox = new OutboxService({ repository, logger, config: { writeOnly: true } });
  const inbox = new InboxService({ repository, logger, config: { writeOnly: true } });
  await outbox.open();
  const folder = configFolder();
  const closers: (() => unknown)[] = [];

  return {
    outbox,
    inbox,
    folder,
    databaseUrl: database.url,
    save: (config: string | object) => folder.write('relay.yml', config),
    write: (...inputs: Partial<OutboxMessageInput>[]) =>
      outbox.createMessages(
        inputs.map((input) => ({ eventType: 'order.placed', payload: {}, ...input })),
        NO_TRANSACTION,
      ),

    /** Writes one message for each of these destinations. */
    async writeTo(names: string[], payload: object) {
      const destinations = Object.fromEntries(names.map((name) => [name, 'elsewhere' as const]));
      const routes = { '*': names };
      const app = new OutboxService({ repository, logger, config: { writeOnly: true }, destinations, routes });
      closers.push(() => app.close());
      await app.createMessage({ eventType: 'order.placed', payload }, NO_TRANSACTION);
    },

    /** A replica of the app that polls another destination, and so records its settings. */
    async startApp(config: BoxConfig) {
      const app = new OutboxService({ repository, logger, config, destinations: { own: { publish() {} } } });
      closers.push(() => app.close());
      await app.startPolling();
    },

    startRelay(path: string, env: NodeJS.ProcessEnv = {}, flags: string[] = []) {
      const child = start(['relay', '-c', path, ...flags], { DATABASE_URL: database.url, ...env });
      const relay = new Program(child);
      closers.push(() => relay.kill());
      /** Resolves to the line that ends the reload. */
      const reload = () => {
        relay.lines.push(...relay.lines.splice(0).map((line) => line.replace(/Reloaded|reload failed/, 'earlier')));
        child.kill('SIGHUP');
        return relay.waitForLine(/Reloaded|reload failed/);
      };
      return Object.assign(relay, { reload });
    },

    /** Takes webhooks, and answers each once `gate` has resolved. */
    async startReceiver() {
      const receiver = {
        url: '',
        port: 0,
        events: [] as { path: string; id: string; data: any }[],
        gate: Promise.resolve(),
      };
      const server = createServer((request, response) => {
        void text(request).then(async (body) => {
          receiver.events.push({ path: request.url, ...JSON.parse(body) });
          await receiver.gate;
          response.end();
        });
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
      closers.push(() => server.close().closeAllConnections());
      const { port } = server.address() as AddressInfo;
      return Object.assign(receiver, { port, url: `http://127.0.0.1:${port}` });
    },

    async close() {
      for (const close of closers.reverse()) await close();
      await Promise.all([outbox.close(), inbox.close()]);
      await pool.end();
      await database.drop();
      rmSync(folder.path, { recursive: true });
    },
  };
}
