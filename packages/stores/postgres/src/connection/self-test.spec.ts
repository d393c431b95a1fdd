import { expect, test } from '@jest/globals';
import pg from 'pg';
import { ConfigurationError } from '../../../../core/src/index.js';
import { Boxes } from '../../test/boxes.fixture.js';
import { PostgresOutboxRepository } from '../index.js';

const boxes = new Boxes();

/** Opens a store on a pg whose clients have been changed, as a later release might change them. */
async function openWith(change: (client: any) => void, options: object = {}): Promise<string[]> {
  class Client extends pg.Client {
    constructor(config?: pg.ClientConfig) {
      super(config);
      change(this);
    }
  }
  const warnings: string[] = [];
  const store = new PostgresOutboxRepository(boxes.pool({ Client, ...options }));
  await store.open({ log() {}, error() {}, warn: (text) => warnings.push(text) });
  await store.close();
  return warnings;
}

/** Makes the connection emit an event under another name, which only pg's own listener knows. */
const renaming = (event: string) => (client: any) => {
  const { connection } = client;
  const [emit, attach] = [connection.emit.bind(connection), client._attachListeners.bind(client)];
  connection.emit = (name: string, ...args: unknown[]) => emit(name === event ? 'renamed' : name, ...args);
  client._attachListeners = () => {
    attach(connection);
    for (const listener of connection.listeners(event)) connection.off(event, listener).on('renamed', listener);
  };
};

function ignoringSubmit(client: any): void {
  const query = client.query.bind(client);
  client.query = (given: any) => query(given.submit ? new pg.Query(given) : given);
}

test.each([{}, { pipeline: true }])('the installed pg passes the self-test, with %j', async (options) => {
  expect(await openWith(() => {}, options)).toEqual([]);
});

test.each([
  ["does not call a query's own submit", ignoringSubmit, /could commit outside its transaction/],
  ['renames readyForQuery', renaming('readyForQuery'), /end of a transaction/],
  ['renames commandComplete', renaming('commandComplete'), /commit cannot be told/],
  ['renames errorMessage', renaming('errorMessage'), /errors cannot be followed/],
])('a pg that %s stops the boot', async (_, change, message) => {
  const opening = openWith(change);
  await expect(opening).rejects.toThrow(ConfigurationError);
  await expect(opening).rejects.toThrow(message);
});

test('a pg that hides which clients are connecting gets a warning, unless the pool has a timeout', async () => {
  const hide = (client: any) => client.once('connect', () => delete client._connecting);
  expect(await openWith(hide)).toEqual([expect.stringContaining('connectionTimeoutMillis')]);
  expect(await openWith(hide, { connectionTimeoutMillis: 5000 })).toEqual([]);
});
