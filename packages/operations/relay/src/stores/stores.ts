import { ConfigurationError, InvalidInputError, type MessageStore } from '../../../../core/src/index.js';
import type { Migrations, StoreConnection, StoreDriver } from './driver.js';
import { mysql } from './mysql.js';
import { postgres } from './postgres.js';
import { redis } from './redis.js';
import { NAMESPACES, type DatabaseSettings, type Namespace } from './settings.js';

const DRIVERS: readonly StoreDriver[] = [postgres, mysql, redis];

/** No error repeats the URL, which holds a password. */
function driverOf(url: string): StoreDriver {
  const scheme = /^(\w+):\/\//.exec(url)?.[1]?.toLowerCase() ?? '';
  const driver = DRIVERS.find(({ schemes }) => schemes.includes(scheme));
  if (driver) return driver;
  const known = DRIVERS.flatMap(({ schemes }) => schemes).map((one) => `${one}://`);
  throw new ConfigurationError(`The database URL must start with one of ${known.join(', ')}.`);
}

/** With no URL, PostgreSQL's. Another store's namespace is refused: to ignore it would lead to other boxes. */
export function driverFor(settings: DatabaseSettings): StoreDriver {
  const { url } = settings;
  const driver = url === undefined ? postgres : driverOf(url);
  const names = Object.keys(NAMESPACES) as Namespace[];
  const stray = names.find((name) => name !== driver.namespace && settings[name] !== undefined);
  if (stray === undefined) return driver;
  const { flag, variable } = NAMESPACES[stray];
  const store = url === undefined ? `with no URL the store is ${driver.name}` : `the URL is for ${driver.name}`;
  throw new ConfigurationError(
    `${flag}, ${variable} or database.${stray} is set, but ${store}, which takes ` +
      `${NAMESPACES[driver.namespace].flag} instead. Remove it, or give another URL.`,
  );
}

/** A missing schema mostly means the wrong database, which only the command can name: a store is given a pool. */
function locateRefusals({ store, location }: StoreConnection): void {
  const open = store.open.bind(store);
  store.open = (logger): Promise<void> =>
    open(logger).catch((error: unknown) => {
      if (!(error instanceof ConfigurationError)) throw error;
      throw new ConfigurationError(`${location}: ${error.message}`, { cause: error.cause });
    });
}

/** Makes a store for the URL. It is not open yet. */
export async function connectStore(
  settings: DatabaseSettings,
  migrations: Migrations = 'verify',
): Promise<StoreConnection> {
  if (settings.url === undefined) {
    throw new ConfigurationError('No database is named. Set DATABASE_URL, or give --database-url or --config.');
  }
  const driver = driverFor(settings);
  const connection = await driver.connect(settings.url, settings[driver.namespace], migrations);
  locateRefusals(connection);
  return connection;
}

/** `path` names what wants an outbox. */
export function requireOutbox({ capabilities }: MessageStore, path: string): void {
  if (capabilities.transactions) return;
  throw new InvalidInputError(
    path,
    "is an outbox, but this store holds only inboxes: it has no transactions. Give the URL of the outbox's database.",
  );
}
