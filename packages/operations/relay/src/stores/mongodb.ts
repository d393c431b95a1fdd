import type { Db, MongoClient } from 'mongodb';
import { ConfigurationError, StoreUnavailableError } from '../../../../core/src/index.js';
import { errorLine } from '../../../../core/src/internal.js';
import { loadIfInstalled, notInstalled } from '../load-driver.js';
import type { StoreConnection, StoreDriver } from './driver.js';

const LOGIN = String.raw`[^:@/?#]+(?::[^:@/?#]*)?@`;
const HOST = String.raw`(?:\[[\da-f:.]+\]|[^\s:@/?#,[\]]+)(?::\d{1,5})?`;

/**
 * `URL` cannot parse several hosts that have ports. The driver can, but its errors quote what it takes for a host,
 * which in a mistyped URL may be the password.
 */
const FORM = new RegExp(
  String.raw`^[\w+]+://(?:${LOGIN})?(?<hosts>${HOST}(?:,${HOST})*)(?:/(?<database>[^\s@/?#]*))?(?:\?(?<query>[^#]*))?$`,
  'i',
);

/** This is shorter than the store's wait for an answer, so that the error says why no server was found. */
const SERVER_SELECTION_TIMEOUT_MS = 5000;

function readUrl(url: string): { hosts: string; query: string } {
  const { hosts, database, query = '' } = FORM.exec(url)?.groups ?? {};
  if (hosts === undefined) {
    throw new ConfigurationError(
      'The database URL is not of the form mongodb://user:password@host:27017,host:27017/database. Write it so, and ' +
        'percent-encode the password.',
    );
  }
  if (database) return { hosts, query };
  const login = url.includes('@') && !/authSource=/i.test(query) ? ' To log in as before, add ?authSource=admin.' : '';
  throw new ConfigurationError(
    "The database URL names no database. Put the name after the hosts, as in mongodb://host/shop. It is the app's " +
      `dbName, or test if the app gives none.${login}`,
  );
}

/** Mongoose has its own copy of the driver, which a package manager need not put where Event Forge can import it. */
async function loadClientClass(): Promise<typeof MongoClient> {
  const driver =
    (await loadIfInstalled('mongodb', () => import('mongodb'))) ??
    (await loadIfInstalled('mongoose', () => import('mongoose')))?.default.mongo;
  if (!driver) throw notInstalled('mongodb');
  return driver.MongoClient as typeof MongoClient;
}

/** If servers answer but none of them will do, the driver says only that it timed out. */
function explain(error: unknown): string {
  const line = errorLine(error);
  if (!line.includes('Server selection timed out')) return line;
  return `${line}. Check the hosts and replicaSet in the URL, and that the replica set has a primary.`;
}

export const mongodb: StoreDriver = {
  name: 'MongoDB',
  schemes: ['mongodb://', 'mongodb+srv://'],
  namespace: 'collectionPrefix',

  async connect(url, collectionPrefix, migrations): Promise<StoreConnection> {
    const { hosts, query } = readUrl(url);
    const Client = await loadClientClass();
    const { DEFAULT_COLLECTION_PREFIX, MongoDbStore } = await import('../../../../stores/mongodb/src/internal.js');
    let client: MongoClient;
    let db: Db;
    try {
      client = new Client(url, {
        ...(!/appName=/i.test(query) && { appName: 'event-forge' }),
        ...(!/serverSelectionTimeoutMS=/i.test(query) && { serverSelectionTimeoutMS: SERVER_SELECTION_TIMEOUT_MS }),
      });
      db = client.db();
    } catch (error) {
      throw new ConfigurationError(`The database URL cannot be used: ${errorLine(error)}`);
    }
    const within = `database ${db.databaseName}, collection prefix ${collectionPrefix ?? DEFAULT_COLLECTION_PREFIX}`;
    const location = `MongoDB at ${hosts} (${within})`;

    // The driver would connect by itself, but then a refused login or an unknown SRV name would not count as an outage.
    let isConnected = false;
    const connect = async (): Promise<Db> => {
      await client.connect().catch((cause: unknown) => {
        throw new StoreUnavailableError(`${location} is unavailable: ${explain(cause)}`, { cause });
      });
      isConnected = true;
      return db;
    };
    const source = { scope: client, db: (): Db | Promise<Db> => (isConnected ? db : connect()) };
    return { store: new MongoDbStore(source, { collectionPrefix, migrations }), location, close: () => client.close() };
  },
};
