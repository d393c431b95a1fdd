import { randomUUID } from 'node:crypto';
import { ConfigurationError } from '../../../../core/src/index.js';
import { TransactionEndListeners } from '../connection/connection-monitor.js';
import type { PgClient, PgMessage, PgPool } from '../connection/pg-shapes.js';
import { foreignTransaction, type OrmAdapter } from './orm-store.js';

/**
 * Runs a query that selects `token` in the transaction. Resolves to false if the library says that the transaction has
 * ended.
 */
export type SelectToken<Transaction> = (transaction: Transaction, token: string) => Promise<boolean>;

/**
 * The connection that a transaction runs on. `client` is cleared when the transaction ends, since the connection may
 * then serve another one.
 */
interface Location {
  client?: PgClient;
}

/**
 * Finds the connection of a transaction whose library hides it. Once for each transaction, it has the library select a
 * random token, and watches on which of the pool's connections that token arrives. Unlike comparing backend process
 * ids, this also works behind a pooler.
 */
export class ConnectionLocator<Transaction> {
  private readonly locations = new WeakMap<object, Promise<Location>>();
  /** The tokens that are being looked for, each with its location once it has arrived. */
  private readonly tokens = new Map<unknown, Location | undefined>();
  private readonly endListeners = new TransactionEndListeners();
  private readonly watched = new Map<PgClient, (row: PgMessage) => void>();

  constructor(
    private readonly pool: PgPool,
    private readonly library: string,
    private readonly selectToken: SelectToken<Transaction>,
  ) {
    if (!Array.isArray(pool._clients)) {
      throw new ConfigurationError(`This pg Pool does not list its clients, which ${library} needs. Use pg 8.`);
    }
  }

  readonly onBegin: OrmAdapter<Transaction>['onBegin'] = (transaction, client) => {
    this.locations.set(transaction as object, Promise.resolve(this.locationOn(client)));
  };

  readonly findsClient: OrmAdapter<Transaction>['findsClient'] = async (transaction, client) =>
    (await this.locate(transaction, [client])).client === client;

  async clientOf(transaction: Transaction): Promise<PgClient | undefined> {
    let location = this.locations.get(transaction as object);
    if (!location) {
      location = this.locate(transaction, this.pool._clients ?? []);
      this.locations.set(transaction as object, location);
      // A failed search is not remembered: a failed transaction works again after a rollback to a savepoint.
      location.catch(() => this.locations.delete(transaction as object));
    }
    return (await location).client;
  }

  private async locate(transaction: Transaction, candidates: readonly PgClient[]): Promise<Location> {
    const token = randomUUID();
    this.tokens.set(token, undefined);
    for (const client of candidates) this.watch(client);
    try {
      if (!(await this.selectToken(transaction, token))) return {};
      const location = this.tokens.get(token);
      if (!location) throw foreignTransaction(this.library);
      return location;
    } finally {
      this.tokens.delete(token);
      if (this.tokens.size === 0) this.unwatch();
    }
  }

  private locationOn(client: PgClient): Location {
    const location: Location = { client };
    this.endListeners.once(client, () => (location.client = undefined));
    return location;
  }

  private watch(client: PgClient): void {
    if (this.watched.has(client)) return;
    const onRow = ({ fields }: PgMessage): void => {
      if (fields?.length !== 1) return;
      const [field] = fields;
      const token = Buffer.isBuffer(field) ? field.toString('latin1', 0, 64) : field;
      if (this.tokens.has(token)) this.tokens.set(token, this.locationOn(client));
    };
    this.watched.set(client, onRow);
    client.connection.on('dataRow', onRow);
  }

  private unwatch(): void {
    for (const [client, onRow] of this.watched) client.connection.off('dataRow', onRow);
    this.watched.clear();
  }
}
