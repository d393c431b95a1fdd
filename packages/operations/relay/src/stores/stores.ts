import { ConfigurationError, InvalidInputError, type MessageStore } from '../../../../core/src/index.js';
import type { Migrations, StoreConnection, StoreDriver } from './driver.js';
import { mongodb } from './mongodb.js';
import { mysql } from './mysql.js';
import { postgres } from './postgres.js';
import { redis } from './redis.js';
import { NAMESPACES, type DatabaseSettings, type Namespace } from './settings.js';
import { sqlite } from './sqlite.js';

/**
 * The stores that the command and the relay can use. To add one, write a `StoreDriver` in this folder and list it here.
 */
const DRIVERS: readonly StoreDriver[] = [postgres, mysql, redis, mongodb, sqlite];

/** Finds the driver for a URL's scheme. The error does not quote the URL, which may hold a password. */
function driverOf(url: string): StoreDriver {
  const driver = DRIVERS.find(({ schemes }) => schemes.some((scheme) => url.toLowerCase().startsWith(scheme)));
  if (driver) return driver;
  const known = DRIVERS.flatMap(({ schemes }) => schemes);
  throw new ConfigurationError(`The database URL must start with one of ${known.join(', ')}`);
}

/**
 * The driver for these settings, which is PostgreSQL's if there is no URL. A namespace setting of another kind of store
 * is refused: if it were ignored, the command would act on other boxes than the user meant.
 */
export function driverFor(settings: DatabaseSettings): StoreDriver {
  const { url } = settings;
  const driver = url === undefined ? postgres : driverOf(url);
  const names = Object.keys(NAMESPACES) as Namespace[];
  const misplaced = names.find((name) => name !== driver.namespace && settings[name] !== undefined);
  if (misplaced === undefined) return driver;
  const { flag, variable } = NAMESPACES[misplaced];
  const store = url === undefined ? `with no URL the store is ${driver.name}` : `the URL is for ${driver.name}`;
  throw new ConfigurationError(
    `${flag}, ${variable} or database.${misplaced} is set, but ${store}, which takes ` +
      `${NAMESPACES[driver.namespace].flag} instead. Remove it, or give another URL.`,
  );
}

/**
 * Makes configuration errors from `open` name the database. A missing schema usually means that the URL is wrong, and
 * the store cannot name the database itself because it is only given a pool.
 */
function addLocationToOpenErrors({ store, location }: StoreConnection): void {
  const open = store.open.bind(store);
  store.open = (logger): Promise<void> =>
    open(logger).catch((error: unknown) => {
      if (!(error instanceof ConfigurationError)) throw error;
      throw new ConfigurationError(`${location}: ${error.message}`, { cause: error.cause });
    });
}

/** Creates the store that the URL names, without opening it. */
export async function connectStore(
  settings: DatabaseSettings,
  migrations: Migrations = 'verify',
): Promise<StoreConnection> {
  if (settings.url === undefined) {
    throw new ConfigurationError('No database is named. Set DATABASE_URL, or give --database-url or --config.');
  }
  const driver = driverFor(settings);
  const connection = await driver.connect(settings.url, settings[driver.namespace], migrations);
  addLocationToOpenErrors(connection);
  return connection;
}

/** Throws if the store cannot hold an outbox. `path` is the option or the box that the error names. */
export function requireOutbox({ capabilities }: MessageStore, path: string): void {
  if (capabilities.transactions) return;
  throw new InvalidInputError(
    path,
    "is an outbox, but this store holds only inboxes: it has no transactions. Give the URL of the outbox's database.",
  );
}
