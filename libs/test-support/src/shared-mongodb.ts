// The replica set of one member that test files share. Most runs do not need it, so it starts when a file first asks:
// Jest's main process listens on a port, and answers each connection with the server's URL.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { runCommand, startMongoDb, type PrivateMongoDb } from './private-mongodb.js';
import type { TestDatabase } from './test-database.js';

/** Runs in Jest's main process. Resolves to a function that ends the offer, and the server if it was started. */
export async function offerSharedMongoDb(): Promise<() => Promise<void>> {
  let started: Promise<PrivateMongoDb> | undefined;
  const listener = createServer((socket) => {
    socket.on('error', () => undefined);
    started ??= startMongoDb();
    void started.then(({ url }) => url, String).then((answer) => socket.end(answer));
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  process.env.TEST_MONGODB_OFFER_PORT = String((listener.address() as AddressInfo).port);
  return async () => {
    listener.close();
    await (await started?.catch(() => undefined))?.stop();
  };
}

/**
 * Names an empty database on the shared replica set. Never stop or reconfigure that server.
 * In a run without Jest's global setup, the database gets a server of its own.
 */
export async function createMongoDbTestDatabase(): Promise<TestDatabase> {
  const serverUrl = await askForSharedUrl();
  if (serverUrl === undefined) {
    const server = await startMongoDb();
    return { url: server.url, drop: () => server.stop() };
  }
  const name = `test_${randomBytes(8).toString('hex')}`;
  const url = serverUrl.replace(/^([^/]+\/\/[^/?]+)[^?]*/, `$1/${name}`);
  return { url, drop: () => runCommand(url, { dropDatabase: 1 }, name).then(() => undefined) };
}

async function askForSharedUrl(): Promise<string | undefined> {
  const port = process.env.TEST_MONGODB_OFFER_PORT;
  if (port === undefined) return undefined;
  const answer = await text(connect(Number(port), '127.0.0.1'));
  if (!answer.startsWith('mongodb://')) throw new Error(`The shared MongoDB did not start. ${answer}`);
  return answer;
}
